"""The values that a continuous score can take. The model, whose scores have no steps, cuts midway between two."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..core.model.normal import Array

_NEARLY_ALL = 0.95  # of the patients; the rest may have averaged or prorated scores
_MOSTLY = 0.8  # are tied: the values that are not are then exceptions
_ROUNDING = 1e-4  # of a step
_FINEST = 1e-3  # in SDs: a finer step is only the digits that were kept
_GAPS_TRIED = 5


@dataclass(frozen=True)
class Attainable:
    """Every `step` from the `origin`, or else the `uneven` values; with neither, any value."""

    step: float = 0.0
    origin: float = 0.0
    uneven: tuple[float, ...] = ()

    @classmethod
    def shown_by(cls, recorded: Array) -> "Attainable":
        """The largest step that nearly all the values keep to. Failing that, their own values, if most are tied."""
        values = recorded[~np.isnan(recorded)]
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) < 3:
            return cls(uneven=tuple(distinct))
        origin = float(distinct[counts.argmax()])
        finest = _FINEST * values.std()
        gaps, often = np.unique(np.diff(distinct), return_counts=True)
        commonest = [float(f"{gap:.7g}") for gap in gaps[np.argsort(-often, kind="stable")[:_GAPS_TRIED]]]
        tied = counts[counts > 1].sum() / len(values)
        decimal = [10.0 ** (ceil(np.log10(finest)) + more) for more in range(4) if tied < _MOSTLY]
        for step in sorted(commonest + decimal, reverse=True):
            if step >= finest and cls(step, origin).holds(values) and (np.diff(distinct) > step / 2).sum() > 1:
                return cls(step, origin)
        attainable = distinct[counts > 1] if tied > _MOSTLY else distinct
        return cls(origin=origin, uneven=tuple(attainable) if tied >= 0.5 else ())

    def holds(self, recorded: Array) -> bool:
        """Whether nearly all these values lie on its steps, not counting those at the origin."""
        steps = (recorded[abs(recorded - self.origin) > 0] - self.origin) / self.step
        return bool((abs(steps - steps.round()) < _ROUNDING).mean() >= _NEARLY_ALL)

    def stated(self, step: float | None) -> "Attainable":
        """With the study's own step, if it gives one."""
        return replace(self, step=step, uneven=()) if step else self

    def cut(self, threshold: float, sign: int) -> float:
        """Midway between the worst value that reaches the threshold and the best that does not."""
        if self.step:
            steps = ceil(sign * (threshold - self.origin) / self.step - _ROUNDING)
            return self.origin + sign * (steps - 0.5) * self.step
        values = sign * np.array(self.uneven)
        reach = values >= sign * threshold
        if reach.all() or not reach.any():
            return threshold
        return float(sign * (values[reach].min() + values[~reach].max()) / 2)
