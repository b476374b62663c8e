"""A study as an object to explore in Jupyter."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .errors import StudyError, StudyWarning, nearest
from .planning import explanation
from .planning.answers import sample_size, whole
from .planning.plan import Plan
from .planning.robustness import Robustness, robustness
from .planning.sensitivity import Sensitivity, grid, sensitivity
from .planning.verification import MAX_PATIENTS, Verification, verify
from .reporting import protocol_text, tables
from .results import SampleSize
from .study.schema import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 40


def _figures() -> Any:
    from .reporting import figures  # brings in matplotlib

    return figures


class TrialDesign:
    """What `design` returns. Each table is a new DataFrame and each figure a new Figure, yours to change."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @property
    def study(self) -> Study:
        """As it was loaded."""
        return self._plan.study

    @cached_property
    def size(self) -> SampleSize:
        """What `sample_size` returns."""
        result = sample_size(self._plan)
        for message in result.warnings:
            warnings.warn(message, StudyWarning, stacklevel=3)
        return result

    def __repr__(self) -> str:
        return str(self.size)

    def _repr_html_(self) -> str:
        return self.size._repr_html_()

    @cached_property
    def _verification(self) -> Verification | None:
        return verify(self._plan)

    @cached_property
    def _robustness(self) -> Robustness | None:
        return robustness(self._plan, self._verification)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return sensitivity(self._plan)

    def power_curve(self, n: int | Iterable[int] | None = None, *, simulate: bool = True) -> pd.DataFrame:
        """The `power` at each `n_treatment` in n, as `power` gives it.

        One number, or by default twice the size, is the end of a range. That curve is the formula's, which is quick;
        if the size had to be simulated, it is moved to agree. Without `simulate`, every power is the formula's alone.
        """
        if n is None or isinstance(n, Real):
            most = 2 * self._plan.n if n is None else whole("n", n)
            sizes = np.unique(np.ceil(np.linspace(0, most, _CURVE_POINTS + 1)[1:]).astype(int)).tolist()
            powers = list(map(self._plan.power.calibrated() if simulate else self._plan.power.formula, sizes))
        else:
            sizes = [whole("n", one) for one in n]  # type: ignore[union-attr]
            powers = list(map(self._plan.power if simulate else self._plan.power.formula, sizes))
        return pd.DataFrame({"n_treatment": sizes, "power": powers})

    def methods(self) -> pd.DataFrame:
        """The size by each method that suits the study, with the power that it promises and the power that it has."""
        return explanation.methods(self._plan)

    def check(self) -> pd.DataFrame:
        """Promised against simulated power and type I error, at the planned size."""
        if self._verification is None:
            raise StudyError(f"a check needs outcomes, and from 2 patients in each arm to {MAX_PATIENTS:,} in all.")
        return tables.checks(self._verification)

    def sensitivity(self) -> pd.DataFrame:
        """The size with one assumption changed at a time: through the study's `vary`, or else default ranges."""
        return tables.variants(self._plan, self._sensitivity)

    def grid(self, values: Mapping[str, Iterable[Any]], *, simulate: bool = True) -> pd.DataFrame:
        """The size for each combination of these values, named as for `--set`. An impossible one has a `problem`.

        Without `simulate`, sizes that `sample_size` would settle by simulation come from the formula, which is quick,
        and are marked `approximate`.
        """
        listed = {
            key: np.asarray(list(own), object).tolist() if isinstance(own, Iterable) else own
            for key, own in values.items()
        }
        rows = [
            variant.changes
            | {"n_treatment": variant.n, "n_enrol": variant.n_enrol}
            | {"problem": variant.problem, "approximate": variant.approximate}
            for variant in grid(self._plan, listed, simulate)
        ]
        return tables.without_idle(pd.DataFrame(rows))

    def plot_outcomes(self, name: str | None = None) -> "Figure":
        """What is assumed of each outcome in the two arms, or of the one named."""
        names = self._plan.names
        if not names:
            raise StudyError("the study has no outcomes to draw.")
        if name is not None and name not in names:
            raise StudyError(f"no outcome is named {name!r}. {nearest(name, names)}")
        return _figures().outcomes(self._plan, range(len(names)) if name is None else [names.index(name)])

    def plot_power(self, *, by_method: bool = False) -> "Figure":
        """Power against size: of the endpoint and each outcome alone, or of each method."""
        figures = _figures()
        return figures.power_of_methods(self._plan) if by_method else figures.power_of_outcomes(self._plan)

    def plot_sensitivity(self) -> "Figure":
        """The assumptions, ranked by how far they move the number to enrol."""
        return _figures().ranking(self._plan, self._sensitivity)

    def plot_grid(self, values: Mapping[str, Sequence[Any]], *, simulate: bool = True) -> "Figure":
        """The number to enrol over the values of one assumption, or of two."""
        if not 1 <= len(values) <= 2:
            raise StudyError(f"plot_grid draws one or two assumptions, not {len(values)}. Use grid for more.")
        return _figures().size_grid(self.grid(values, simulate=simulate), list(values))

    def protocol(self) -> str:
        """A draft of the protocol's sample size statement, with a blank line between its paragraphs."""
        return "\n\n".join(protocol_text.protocol(self._plan, self.size))
