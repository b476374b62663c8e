"""The values that a continuous score can take. The model, whose scores have no steps, cuts midway between two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.model.normal import Array

_NEARLY_ALL = 0.95  # of the patients; the rest may have averaged or prorated scores
_MOSTLY = 0.8  # are tied: the values that are not are then exceptions
_ROUNDING = 1e-4  # of a step
_STORED = 1e-5  # in SDs: the error of a value in single precision, or with six decimals
_FINEST = 0.025  # in SDs: a finer step is only the decimals that were kept
_FINEST_IF_MIXED = 0.2  # where some values lie between the steps, the cut moves only for a step that matters
_FEWEST_TIED = 3  # values; so few lumps in a continuous score are no steps
_GAPS_TRIED = 5


def _merged(values: Array, error: Array | float) -> tuple[Array, Array]:
    """Sorted values, with those within the error of each other as their mean; and how many each stands for."""
    kind = (np.diff(values, prepend=values[:1]) > error).cumsum()
    counts = np.bincount(kind)
    return np.bincount(kind, values) / counts, counts


def _commonest_gaps(distinct: Array, sd: float) -> list[float]:
    gaps = np.sort(np.diff(_merged(distinct, _STORED * sd)[0]))
    sizes, often = _merged(gaps, _ROUNDING * gaps)
    return [float(f"{gap:.7g}") for gap in sizes[np.argsort(-often, kind="stable")[:_GAPS_TRIED]]]


@dataclass(frozen=True)
class Attainable:
    """Every `step` from the `origin`, or else the `uneven` values; with neither, any value."""

    step: float = 0.0
    origin: float = 0.0
    uneven: tuple[float, ...] = ()
    slack: float = 0.0  # a value that misses a threshold by no more than this was on it, until it was stored
    difference_step: float = 0.0  # of the change in units, where the score is a per cent change

    @classmethod
    def shown_by(cls, recorded: Array) -> "Attainable":
        """The largest step that the values keep to. Failing that, their own values, if most are tied."""
        values = recorded[~np.isnan(recorded)]
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) < 3:
            return cls(uneven=tuple(distinct))
        origin = float(distinct[counts.argmax()])
        gaps = np.diff(distinct)
        inner = values[(values > distinct[0]) & (values < distinct[-1])]  # a floor and a ceiling show no step
        tied = distinct[counts > 1]
        sd = float(values.std())
        for step in sorted({*_commonest_gaps(distinct, sd), *_commonest_gaps(tied, sd), 1.0}, reverse=True):
            steps = cls(step, origin)
            is_coarse = step >= min(_FINEST * sd, 1)
            if is_coarse and (gaps > step / 2).sum() > 1 and steps.holds(values):
                return steps
            if step >= _FINEST_IF_MIXED * sd and len(tied) > _FEWEST_TIED and steps._prevails(inner):
                return steps
        are_tied = counts[counts > 1].sum() > _MOSTLY * len(values)
        return cls(origin=origin, uneven=tuple(tied) if are_tied else ())

    def _off_the_steps(self, recorded: Array) -> Array:
        """By what share of a step each value misses them, not counting those at the origin."""
        steps = (recorded[abs(recorded - self.origin) > _ROUNDING * self.step] - self.origin) / self.step
        return abs(steps - steps.round())

    def holds(self, recorded: Array) -> bool:
        """Whether nearly all these values lie on its steps."""
        return bool((self._off_the_steps(recorded) < _ROUNDING).mean() >= _NEARLY_ALL)

    def _prevails(self, recorded: Array) -> bool:
        """Whether most were rounded to its steps. Rounding to half steps puts as many between them as on them."""
        off = self._off_the_steps(recorded)
        rounded = (off < _ROUNDING).sum() - (off > 0.5 - _ROUNDING).sum()
        return bool(rounded > len(off) / 2 + len(off) ** 0.5)

    def for_counting(self) -> "Attainable":
        """With a threshold left where it is stated, since a patient's value may lie between two steps."""
        gaps = np.diff(self.uneven) if len(self.uneven) > 1 else [self.step]
        return Attainable(slack=_ROUNDING * max(float(np.median(gaps)), bool(self.difference_step)))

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
        plain = threshold - sign * self.slack
        inside = (above > 1) & (above < len(values) - 1)
        return np.where(inside, sign * (np.where(inside, values[above - 1], 0) + values[above]) / 2, plain)
