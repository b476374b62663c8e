"""A plan, with the methods that the released MUSE notebooks call."""

from dataclasses import dataclass
from typing import Any

from latentpower.core.power.curve import Curve
from latentpower.planning import answers
from latentpower.planning.plan import Plan
from latentpower.results import Power


@dataclass(frozen=True)
class OldPlan:
    """Whatever it does not define is its plan's."""

    plan: Plan

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plan, name)

    def with_method(self, method: str) -> "OldPlan":
        """The same trial, sized by another method."""
        return OldPlan(self.plan.changed({"method": method, "variance": None}))

    def curve(self, method: str | None = None) -> Curve:
        """The formula for its power, or for that of another method."""
        return (self.with_method(method) if method else self).plan.power.formula

    def alone(self) -> dict[str, Curve]:
        """The formula for each outcome as the only one."""
        return self.plan.power.alone

    def power(self, n: int) -> Power:
        """What `latentpower.power` returns."""
        return answers.power(self.plan, n)
