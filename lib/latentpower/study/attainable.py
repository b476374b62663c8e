"""The values that a continuous score can take. The model, whose scores have no steps, cuts midway between two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.model.normal import Array

_NEARLY_ALL = 0.95  # of the patients; the rest may have averaged or prorated scores
_MOSTLY = 0.8  # are tied: the values that are not are then exceptions
_ROUNDING = 1e-4  # of a step
_FINEST = 0.025  # in SDs: a finer step is only the decimals that were kept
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
        gaps = np.diff(distinct)
        kinds, often = np.unique(gaps, return_counts=True)
        commonest = [float(f"{gap:.7g}") for gap in kinds[np.argsort(-often, kind="stable")[:_GAPS_TRIED]]]
        for step in sorted([*commonest, 1.0], reverse=True):
            is_coarse = step >= min(_FINEST * values.std(), 1) and (gaps > step / 2).sum() > 1
            if is_coarse and cls(step, origin).holds(values):
                return cls(step, origin)
        are_tied = counts[counts > 1].sum() > _MOSTLY * len(values)
        return cls(origin=origin, uneven=tuple(distinct[counts > 1]) if are_tied else ())

    def holds(self, recorded: Array) -> bool:
        """Whether nearly all these values lie on its steps, not counting those at the origin."""
        steps = (recorded[abs(recorded - self.origin) > 0] - self.origin) / self.step
        return bool((abs(steps - steps.round()) < _ROUNDING).mean() >= _NEARLY_ALL)

    def stated(self, step: float | None) -> "Attainable":
        """With the study's own step, if it gives one."""
        return replace(self, step=step, uneven=()) if step else self

    def cut(self, threshold: Any, sign: int) -> Any:
        """Midway between the worst value that reaches each threshold and the best that does not."""
        if self.step:
            steps = np.ceil(sign * (threshold - self.origin) / self.step - _ROUNDING)
            return self.origin + sign * (steps - 0.5) * self.step
        values = np.concatenate([[-np.inf], np.sort(sign * np.array(self.uneven)), [np.inf]])
        above = np.searchsorted(values, sign * threshold - _ROUNDING * np.diff(values).min(initial=1))
        inside = (above > 1) & (above < len(values) - 1)
        return np.where(inside, sign * (np.where(inside, values[above - 1], 0) + values[above]) / 2, threshold)
