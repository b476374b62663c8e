"""The finished trial, judged by the function that judged its simulated ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ..core.methods import STANDARD, Method, Verdict, judge
from ..core.model.normal import Array
from ..core.model.response import Responder
from ..core.statistics.base import Scale
from ..core.statistics.incomplete import is_open
from ..core.tests.protocol import Protocol, Result, Test
from ..data.reading import read_trial
from ..data.trial_data import TrialData, with_notes
from ..errors import StudyError
from ..results import Analysis
from ..study.assumptions import Assumed, Assumptions
from ..study.checks import refuse, require_assumptions, require_fittable
from ..study.combinations import counts_dropouts, idle_in_analysis, methods_compared
from ..study.hierarchy import names_of_tests
from ..study.schema import Study
from ..study.translation import analysis_of, design_of, protocol_of
from ..wording import listed
from .blinding import assumptions_of
from .counts import counts_of_test, in_shared_strata, partly_recorded, unknown_responses, with_missing_as_failures
from .data_warnings import IF_AT_RANDOM, level_warnings, missing_warnings, reading_warnings, require_agreeing_levels
from .description import arm_names, arms_read, as_observed
from .diagnostics import model_warnings
from .fitting import PilotModel, fit_model, fit_pilot

_FARTHEST = 1e6  # standard errors from the estimate, where the search for a limit gives up
_FEWEST = 2  # patients in an arm
_COUNT_INSTEAD = "The test of `method: standard` can judge these data"
_SCALES = {
    Scale.RATE: ("difference in response", 1.0, 1.0),
    Scale.RANK: ("chance of doing better than a control, less one half", 1.0, 0.5),
    Scale.SHIFT: ("shift in latent SDs", 1.0, np.inf),
}


def _limit(test: Result, critical: float, bound: float) -> float:
    """The value that the test would only just reject, with this critical value, or else the `bound` on that side."""
    estimate = float(test.estimate[0])

    def excess(null: float) -> float:
        return float(np.nan_to_num(test.z_at(null)[0])) - critical

    inner = np.clip(bound, -_FARTHEST, _FARTHEST) * (1 - 1e-6)
    low, high = sorted([-inner, inner])
    if excess(low) * excess(high) > 0:
        return bound if np.isfinite(bound) else np.nan
    found = brentq(excess, low, high, xtol=1e-12)
    return min(found, estimate) if critical > 0 else max(found, estimate)


def _require_patients(sample: TrialData) -> None:
    for arm, name in enumerate(arm_names(sample)):
        mine = sample.trial.arm == arm
        if mine.sum() < _FEWEST:
            raise StudyError(f"data: the {name} arm has one patient, too few to analyse. Check the arms.")
        for outcome, values in zip(sample.study.outcomes, sample.y, strict=True):
            if np.isfinite(values[mine]).sum() < _FEWEST and not counts_dropouts(sample.study):
                raise refuse(outcome, f"one patient in the {name} arm has a value, too few to analyse. Check the data.")


@dataclass(frozen=True, eq=False)
class Finished:
    """A trial's data, and its `result`."""

    sample: TrialData

    @classmethod
    def of(cls, study: Study) -> "Finished":
        """Read the study's `data`, and refuse any that its tests cannot take."""
        if not study.outcomes:
            raise StudyError("outcomes is missing. List them, to say what the trial recorded.")
        for outcome in study.outcomes if study.data else ():
            if outcome.baseline_correlation is not None and outcome.baseline is None:
                raise refuse(outcome, "the design adjusts for its baseline. Name the data's column as `baseline`.")
        sample = read_trial(study, "data")
        with with_notes(sample.notes):
            for outcome, scale in zip(study.outcomes, sample.scales, strict=True):
                require_agreeing_levels(outcome, scale.levels, study)
            _require_patients(sample)
        return cls(sample)

    @property
    def study(self) -> Study:
        """That which named the data."""
        return self.sample.study

    @cached_property
    def _planned(self) -> Assumptions:
        """Needed only to say what a margin means, where that depends on the control arm that was assumed."""
        try:
            require_assumptions(self.study)
            return assumptions_of(self.study, fit_pilot(self.study).assumptions() if self.study.pilot else None)
        except StudyError as error:
            raise StudyError(f"margin: it is defined from the design's control arm, but {error}") from None

    def _with_planned_margin(self, test: Test) -> Test:
        """On a transformed scale, a margin in the outcome's units counts from the centre that was assumed."""
        k = test.outcomes[0]
        outcome = self.study.outcomes[k]
        if not (test.margin and outcome.transform) or test.is_response:
            return test
        scale = self.sample.scales[k]
        centre = self._planned.outcomes[k].centre(outcome)
        return replace(test, margin=replace(scale, mean=float(scale.transform(centre))).margin(outcome))

    def _protocol_on(self, scales: list[Assumed]) -> Protocol:
        protocol = protocol_of(self.study, scales, self.sample.uses, self.sample.strata_terms)
        return replace(protocol, layout=self.sample.layout, tests=tuple(map(self._with_planned_margin, protocol.tests)))

    @cached_property
    def protocol(self) -> Protocol:
        """The planned tests, on the scale of these data, with the thresholds as they are stated."""
        return self._protocol_on(self.sample.scales_for_counting)

    def _protocol_for(self, method: Method) -> Protocol:
        """A model of the values cuts midway between attainable ones. A rank statistic has the design's margin."""
        if method.modelled and not method.by_rank:
            return self._protocol_on(self.sample.scales)
        tests = list(self.protocol.tests)
        for at, test in enumerate(tests):
            if test.margin and method.scale(self.protocol, test) is Scale.RANK:
                tests[at] = replace(test, statistic=design_of(self.study, self._planned).protocol.tests[at].statistic)
        return replace(self.protocol, tests=tuple(tests))

    def _compared(self, method: Method) -> Array:
        """(doses, patients): an arm's own model cannot speak of a stratum that the arm lacks."""
        compared = in_shared_strata(self.sample, self.protocol) | (not method.by_arm)
        if not compared.any(axis=1).all():
            raise StudyError(f"data: strata: none has both arms, as {method.name} needs. Pool them, or use standard.")
        return compared

    @property
    def method(self) -> Method:
        """The planned analysis."""
        return analysis_of(self.study)

    def model(self, dose: int, method: Method) -> PilotModel:
        """The latent model of one dose and the controls, fitted to those whom the analysis models."""
        require_fittable(self.study)
        sample = self.sample.among(self._compared(method)[dose - 1] & np.isin(self.sample.arm, (0, dose)))
        trial = sample.trial
        dropouts = np.all([self.protocol.dropouts(trial.y, test) for test in self.protocol.tests], axis=0)
        trial = trial._replace(y=np.where(dropouts[:, None], np.nan, trial.y))
        return fit_model(replace(sample, trial=trial.against_control(dose)), method)

    def _why_no_result(self, method: Method, verdict: Verdict) -> StudyError:
        count = len(self.protocol.tests)
        dose, test = divmod(int(np.flatnonzero(np.isnan(verdict.z[0]))[0]), count)
        pair = self.sample.trial.against_control(dose + 1)
        remedy = "Check the data and the criteria"
        if method.modelled and self._beside(STANDARD)["success"] is not None:
            remedy = _COUNT_INSTEAD
        if method.modelled:
            try:
                self.model(dose + 1, method)
            except StudyError as error:
                is_news = remedy == _COUNT_INSTEAD and STANDARD.name not in str(error)
                return StudyError(f"{error} {remedy}.") if is_news else error
        estimand = self.protocol.estimands[test]
        estimand = estimand.at(pair.covariates[0]) if isinstance(estimand, Responder) else estimand
        is_known = ~is_open(estimand, pair.y[0]) if isinstance(estimand, Responder) else ~np.isnan(pair.y[0, estimand])
        cause = "the values do not vary, or the arm and the covariates fix them exactly"
        if min(is_known[pair.arm == arm].sum() for arm in (0, 1)) < _FEWEST:
            cause = "an arm has too few patients whose response is known, or whose value is recorded"
        elif self.protocol.tests[test].statistic.scale is Scale.RATE:
            cause = "every patient responded, or none did, or the covariates are collinear"
        name = names_of_tests(self.study)[dose * count + test].replace("risk_difference", "response")
        return StudyError(f"data: there is no test of {name}, and so no verdict: {cause}. {remedy}.")

    def _scale(self, method: Method, test: Test) -> tuple[str, float, float]:
        """What a test's estimate is, the size of the core's unit in it, and the most that it can be."""
        if (scale := method.scale(self.protocol, test)) is not Scale.MEAN:
            return _SCALES[scale]
        (k,) = test.outcomes
        transform = self.study.outcomes[k].transform
        return (
            "difference in means" + (f" on the {transform} scale" if transform else ""),
            self.sample.scales[k].sd,
            np.inf,
        )

    def _tests(self, method: Method, protocol: Protocol, verdict: Verdict) -> dict[str, dict[str, Any]]:
        """Each interval is at the level at which its test was judged, so the two agree."""
        as_stated = with_missing_as_failures(self.protocol) if protocol.non_response else self.protocol
        criticals = protocol.procedure.judged_at(verdict.z[0], verdict.corr[0])
        found = {}
        for at, (name, test) in enumerate(zip(names_of_tests(self.study), verdict.results, strict=True)):
            dose, place = divmod(at, len(protocol.tests))
            planned = protocol.tests[place]
            scale, unit, most = self._scale(method, planned)
            tested = bool(np.isfinite(criticals[at]))
            critical = float(criticals[at] if tested else -ndtri(protocol.procedure.alpha))
            numbers = dict.fromkeys(
                ("estimate", "low", "high", "p_value", "p_two_sided", "response_control", "response_treatment"), np.nan
            )
            if np.isfinite(z := verdict.z[0, at]):
                numbers["estimate"] = unit * np.clip(test.estimate[0], -most, most)
                numbers["low"] = unit * _limit(test, critical, -most)
                numbers["high"] = unit * _limit(test, -critical, most)
                numbers["p_value"] = ndtr(-z)
                numbers["p_two_sided"] = 2 * ndtr(-abs(test.z_at(-test.margin)[0]))
                if test.rates is not None:
                    numbers["response_control"], numbers["response_treatment"] = test.rates[:, 0]
            found[name] = {key: float(value) if np.isfinite(value) else None for key, value in numbers.items()} | {
                "significant": bool(verdict.significant[0, at]),
                "tested": tested,
                "level": float(ndtr(-critical)) if tested else None,
                "confidence": float(1 - 2 * ndtr(-critical)),
                "margin": unit * test.margin,
                "scale": scale,
                "adjusted_for": listed(planned.adjusted_for) if planned.adjusted_for and not method.modelled else None,
                **counts_of_test(self.sample, as_stated, method, as_stated.tests[place], dose + 1),
            }
        return found

    def _judged(self, method: Method, *, missing_fail: bool = False) -> tuple[Verdict, dict[str, Any]]:
        if method.modelled:
            require_fittable(self.study)
        protocol = self._protocol_for(method)
        if missing_fail:
            protocol = with_missing_as_failures(protocol)
        verdict = judge(protocol, method, self.sample.trial, compared=self._compared(method))
        if verdict.failed[0]:
            raise self._why_no_result(method, verdict)
        return verdict, {"success": bool(verdict.success[0]), "tests": self._tests(method, protocol, verdict)}

    def _beside(self, method: Method, *, missing_fail: bool = False) -> dict[str, Any]:
        try:
            return self._judged(method, missing_fail=missing_fail)[1]
        except StudyError as error:
            return {"success": None, "tests": {}, "problem": f"no result ({error})"}

    def _missing_as_failure(self) -> dict[str, Any] | None:
        """A model can fail patients only if every test is of a response, and it would fail known responders too."""
        if not (patients := unknown_responses(self.sample, self.protocol)):
            return None
        only_rates = all(test.statistic.scale is Scale.RATE for test in self.protocol.tests)
        suits_model = only_rates and not partly_recorded(self.sample, self.protocol, responding=True)
        method = self.method if suits_model else STANDARD
        return {"method": method.name, "patients": patients} | self._beside(method, missing_fail=True)

    @cached_property
    def models(self) -> dict[str, PilotModel | str]:
        """For each dose, its latent model, or why it has none that can be checked."""
        found: dict[str, PilotModel | str] = {}
        for dose, name in enumerate(arm_names(self.sample)[1:], 1):
            try:
                found[name] = self.model(dose, self.method)
            except StudyError as error:
                found[name] = f"The latent model could not be checked ({error})"
        return found

    def _checks(self) -> list[str]:
        found = []
        for name, model in self.models.items():
            prefix = f"{name}: " if len(self.models) > 1 else ""
            found += [prefix + text for text in ([model] if isinstance(model, str) else model_warnings(model))]
        return found

    def _strata_left_out(self) -> Iterator[str]:
        for dose, compared in enumerate(self._compared(self.method), 1):
            if outside := (~compared & np.isin(self.sample.arm, (0, dose))).sum():
                prefix = f"{arm_names(self.sample)[dose]}: " if self.study.doses else ""
                yield (
                    f"{prefix}The {self.method.name} analysis leaves out the {outside} patients of strata that lack an "
                    "arm, though the counts include them."
                )

    def _cautions(self, tests: dict[str, dict[str, Any]]) -> Iterator[str]:
        sample = self.sample
        for name, test in tests.items():
            if test["p_value"] is None:
                yield f"There is no test of {name}: its values do not vary, or its model could not be fitted."
        yield from reading_warnings(sample)
        yield from level_warnings(sample)
        yield from self._strata_left_out()
        lacking = np.isnan(sample.y)
        if counts_dropouts(self.study):
            if partly := partly_recorded(sample, self.protocol):
                how = "They count as failures, as dropouts do" if self.method.modelled else "Those count as failed"
                yield f"{partly} patients lack only some criteria. {how}."
            if sample.without_covariate:
                yield (
                    f"{sample.without_covariate} patients lack a baseline or covariate, so they are not analysed, "
                    "even as failures, though the design analyses everyone. Fill those values in as the protocol says."
                )
            if sample.unmatched:
                yield (
                    f"{sample.unmatched} patients have no row that `where` keeps, so they are not analysed. If "
                    "they are dropouts, who should count as failures, move the visit to each outcome's own `where`."
                )
        elif self.method.modelled and (incomplete := lacking.any(axis=0).sum()):
            yield f"{incomplete} patients lack an outcome. The model uses what they have, {IF_AT_RANDOM}."
        elif lacking.any():
            yield from missing_warnings(self.protocol, sample)
        yield from idle_in_analysis(self.study)

    @cached_property
    def result(self) -> Analysis:
        """What `latentpower.analyse` returns."""
        study = self.study
        with with_notes(self.sample.notes):
            verdict, own = self._judged(self.method)
        checks = self._checks()
        return Analysis(
            **own,
            endpoint=study.endpoint,
            method=self.method.name,
            doses=dict(zip(study.doses, verdict.winners[0].tolist(), strict=True)) if study.doses else None,
            methods={one.name: own if one is self.method else self._beside(one) for one in methods_compared(study)},
            alpha=study.alpha,
            sided=study.sided,
            n_read=self.sample.read,
            n_used=len(self.sample.trial.arm),
            left_out=self.sample.left_out,
            arms=arms_read(self.sample),
            outcomes=as_observed(self.sample),
            data_read=self.sample.account,
            missing_as_failure=self._missing_as_failure(),
            checks=checks,
            penalised=bool(verdict.penalised[0]),
            path=None,
            warnings=[*(checks if self.method.modelled else []), *self._cautions(own["tests"])],
        )
