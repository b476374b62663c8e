"""A study made ready to answer questions: its pilot fitted, its design built, its power curves at hand."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.design import Design, round_up
from ..core.normal import Array
from ..core.power import Curve, Method, NoInformationError, controls, known_variance_law
from ..core.response import Responder
from ..core.testing import MAX_SIZE
from ..errors import StudyError
from ..inputs.assumptions import Assumptions, assume, design_of, testing_of
from ..inputs.checks import require_fittable
from ..inputs.schema import Study, brief
from ..inputs.study import load_study
from ..results import Power, SampleSize
from .cautions import cautions

if TYPE_CHECKING:
    from .fitting import PilotModel


def whole(name: str, value: Any, most: int = MAX_SIZE, least: int = 1) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer)
        or not least <= value <= most
        or value % 1
    ):
        raise StudyError(f"{name}: {brief(value)} must be a whole number from {least} to {most:,}.")
    return int(value)


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    pilot: "PilotModel | None" = None
    estimates: Assumptions | None = None
    _curves: dict[str, Curve] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> "Plan":
        if study.pilot is None:
            return cls(study)
        from .fitting import fit_pilot  # brings in pandas, which a study without a pilot need not wait for

        pilot = fit_pilot(study)
        return cls(study, pilot, pilot.assumptions())

    def changed(self, changes: dict[str, Any]) -> "Plan":
        """With other assumptions. The pilot is fitted again only if they change what is fitted."""
        study = load_study(self.study, **changes)
        if any(key.endswith(("better", "levels", "baseline", "covariates", "transform")) for key in changes):
            return Plan.of(study)
        return Plan(study, self.pilot, self.estimates)

    @cached_property
    def assumptions(self) -> Assumptions:
        return assume(self.study, self.estimates)

    @cached_property
    def design(self) -> Design:
        if not self.study.outcomes:
            raise StudyError("outcomes is missing: a variance alone does not say how patients respond. List them.")
        return design_of(self.study, self.assumptions)

    @property
    def names(self) -> list[str]:
        return [outcome.name for outcome in self.study.outcomes]

    @property
    def responder(self) -> Responder | None:
        first = self.design.estimands[0] if self.study.outcomes and self.design.composite else None
        return first if isinstance(first, Responder) else None

    @cached_property
    def rates(self) -> Array | None:
        """A composite's probability of response in the control and the treated arm."""
        return self.design.by_patient(self.responder).mean(axis=1) if self.responder else None

    @property
    def risk_difference(self) -> float | None:
        if self.study.risk_difference is not None or self.rates is None:
            return self.study.risk_difference
        return float(self.rates[1] - self.rates[0])

    @property
    def analysis(self) -> Method:
        """What the trial would run. The paper's formula sizes a latent analysis."""
        if self.study.method == "standard" or (self.study.outcomes and not self.design.can_fit):
            return "standard"
        return "latent"

    @property
    def is_formula(self) -> bool:
        """Whether the promised power comes from something other than the analysis's own law."""
        return self.study.variance is not None or (self.study.method, self.responder) == ("nominal", None)

    def curve(self, method: Method | None = None) -> Curve:
        """The study's own, or that of a method applied to its outcomes."""
        study = self.study
        if method is None and study.variance is not None and self.risk_difference is not None:
            law = known_variance_law(np.array([self.risk_difference + study.margin]), np.array([[study.variance]]))
            return Curve(law, testing_of(study), study.controls_per_treated)
        method = method or study.method
        if method not in self._curves:
            if method == "latent":
                require_fittable(study)
            curve = Curve.of(self.design, method, study.controls_per_treated)
            try:
                curve.at(1)
            except NoInformationError:
                raise StudyError(
                    "the information matrix is singular: under these assumptions some level or response is all but "
                    "certain or impossible. Check the probabilities, effects and responder thresholds."
                ) from None
            self._curves[method] = curve
        return self._curves[method]

    def alone(self) -> dict[str, Curve]:
        """Each outcome as the only primary one, at the full alpha."""
        if not self.study.outcomes:
            return {}
        method = self.study.method
        curve = self.curve(method)
        if self.design.composite:
            curve = Curve.of(self.design.separately(), method, curve.ratio)
        return {name: curve.alone(k) for k, name in enumerate(self.names)}

    def sizes_alone(self) -> dict[str, int | None]:
        return {name: curve.size(self.study.power) for name, curve in self.alone().items()}

    def without_benefit(self) -> list[str]:
        if not self.study.outcomes:
            return []
        if self.responder:
            return [self.names[k] for k in self.responder.outcomes if self.design.effects[k] < 0]
        return [name for name, mean in zip(self.names, self.curve().at(1).mean, strict=True) if mean <= 1e-12]

    def _why_no_size(self) -> str:
        if self.rates is not None and not 1e-9 < self.rates.mean() < 1 - 1e-9:
            who = "every patient" if self.rates.mean() > 0.5 else "no patient"
            return f"responder: {who} would respond, in either arm. Check the thresholds and `control`."
        causes, remedy = [], "Check `better`, the effect and any margin"
        if self.risk_difference is not None:
            needed = f"above the margin's {-self.study.margin:g}" if self.study.margin else "a benefit"
            causes.append(f"risk_difference: {self.risk_difference:.3g} is not {needed}")
        if wrong := self.without_benefit():
            causes.append(f"the effect on {' and '.join(map(brief, wrong))} is nil or points the wrong way")
        if self.pilot:
            remedy = "See the estimates with `latentpower fit`, and state the effect or risk_difference worth detecting"
        return f"{', and '.join(causes)}, so no sample size reaches the target. {remedy}; a benefit is positive."

    @cached_property
    def n(self) -> int:
        """The smallest number of treated patients that reaches the target."""
        curve, study = self.curve(), self.study
        if (curve.at(1).mean > 1e-12).sum() < curve.testing.needed:
            raise StudyError(self._why_no_size())
        if (n := curve.size(study.power)) is None:
            raise StudyError(
                f"power: {study.power:g} cannot be reached with up to {MAX_SIZE:,} treated patients, because an effect "
                "is too small. Check the effects and their units."
            )
        return n

    def enrol(self, n: int) -> tuple[int, int]:
        """The treated and the controls to enrol."""
        kept = 1 - self.study.dropout
        return round_up(n / kept), round_up(controls(n, self.study.controls_per_treated) / kept)

    def total_to_enrol(self, n: int) -> int:
        return sum(self.enrol(n))

    def _facts(self, n: int) -> dict[str, Any]:
        study, curve, difference = self.study, self.curve(), self.risk_difference
        n_control, (enrol_t, enrol_c) = controls(n, study.controls_per_treated), self.enrol(n)
        reached = curve(n)
        return {
            "endpoint": study.endpoint,
            "method": study.method,
            "n_treatment": n,
            "n_control": n_control,
            "n_total": n + n_control,
            "n_enrol": enrol_t + enrol_c,
            "n_enrol_treatment": enrol_t,
            "n_enrol_control": enrol_c,
            "power": reached,
            "real_power": (self.curve(self.analysis)(n) if self.is_formula else reached) if study.outcomes else None,
            "familywise_error": curve.testing.familywise_error(curve.at(n).corr),
            "risk_difference": difference,
            "variance": None if difference is None else curve.variance(),
            "response_control": None if self.rates is None else float(self.rates[0]),
            "response_treatment": None if self.rates is None else float(self.rates[1]),
            "power_alone": {name: one(n) for name, one in self.alone().items()},
            "warnings": cautions(self, n),
        }

    def power(self, n: int) -> Power:
        return Power(**self._facts(whole("n", n)))

    def sample_size(self) -> SampleSize:
        later = Plan(self.study, self.pilot, self.estimates)  # with nothing cached, so that the result can be pickled
        return SampleSize(**self._facts(self.n), n_alone=self.sizes_alone(), _uncertainty=later.uncertainty)

    def uncertainty(self) -> dict[str, Any] | None:
        """Size the trial again for parameters drawn from the pilot estimates' sampling distribution."""
        if self.pilot is None:
            return None
        sizes, powers = [], []
        for theta in self.pilot.draws():
            size, reached = np.inf, 0.0
            with suppress(StudyError):  # this draw has no benefit to find, so no size is enough
                drawn = Plan(self.study, self.pilot, self.pilot.assumptions(theta))
                reached = drawn.curve()(self.n)
                size = drawn.n
            sizes.append(size)
            powers.append(reached)
        quantiles = np.quantile(sizes, [0.025, 0.975, 0.8], method="higher")
        low, high, safe = (int(n) if np.isfinite(n) else None for n in quantiles)
        safe = safe and max(safe, self.n)
        return {"n_low": low, "n_high": high, "n_conservative": safe, "assurance": float(np.mean(powers))}
