"""The statistics that an analysis plan names in place of the usual ones, and where they cannot apply."""

from collections.abc import Iterator
from dataclasses import replace

from ..core.methods import METHODS
from ..core.statistics.base import Scale
from ..core.statistics.means import Means
from ..core.statistics.small_counts import ContinuityCorrected, Fisher
from ..core.statistics.stratified import MantelHaenszel
from ..core.tests.protocol import Test
from ..errors import StudyError
from ..wording import listed
from .checks import on_rates, refuse
from .hierarchy import criteria_of, judged_by_change, secondary_outcomes, tests_of
from .schema import Outcome, Study

USUAL = {"proportions_test": "pooled", "dose_analysis": "pairwise"}
_FOR_SMALL_COUNTS = {"continuity-corrected": ContinuityCorrected(), "fisher": Fisher()}


def strata_of(study: Study) -> list[str]:
    """The columns by which the trial is stratified."""
    source = study.data or study.pilot
    return source.strata if source else []


def as_named(study: Study, test: Test, strata: tuple[bool, ...]) -> Test:
    """The test with the statistic that the study names. `strata` are the covariates that mark them, if any do."""
    none = (False,) * len(test.covariates)
    names = tuple(strata_of(study))
    if test.statistic.scale is Scale.MEAN:
        adjusted_for = tuple(dict.fromkeys(test.adjusted_for + names))
        return replace(test, statistic=Means(study.dose_analysis == "joint"), adjusted_for=adjusted_for)
    if test.statistic.scale is Scale.RATE and names:
        return replace(test, statistic=MantelHaenszel(), covariates=strata or none, adjusted_for=names)
    if test.statistic.scale is Scale.RATE and study.proportions_test in _FOR_SMALL_COUNTS:
        return replace(test, statistic=_FOR_SMALL_COUNTS[study.proportions_test], covariates=none, adjusted_for=())
    return test


def _counted(study: Study) -> list[Outcome]:
    """The outcomes on which a test of proportions rests."""
    used = {criterion.outcome for criterion in criteria_of(study)}
    used |= {
        test.outcome for test in tests_of(study) if test.outcome is not None and on_rates(study.outcomes[test.outcome])
    }
    if study.endpoint == "composite":
        used |= set(range(len(study.outcomes))) - set(secondary_outcomes(study))
    return [outcome for k, outcome in enumerate(study.outcomes) if k in used]


def _on_values(study: Study, kind: str) -> list[Outcome]:
    """The outcomes of this type that are tested on their values."""
    outcomes = (study.outcomes[test.outcome] for test in tests_of(study) if test.outcome is not None and not test.rule)
    return [outcome for outcome in outcomes if outcome.type == kind]


def _check_small_counts(study: Study) -> None:
    key = f"proportions_test: {study.proportions_test}"
    if not (counted := _counted(study)):
        raise StudyError(f"{key} is for the shares who respond, and the study has no test of those. Remove it.")
    if study.proportions_test == "fisher" and (study.margin or any(one.margin and on_rates(one) for one in counted)):
        raise StudyError(f"{key} cannot take a margin. Use pooled, or continuity-corrected.")
    adjusted = list(strata_of(study))
    moving = [study.outcomes[k] for k in judged_by_change(study)]
    for outcome in counted:
        is_change = outcome.change or outcome in moving
        adjusted += outcome.covariates if is_change else outcome.adjusted_for
        if outcome.baseline_correlation is not None and not is_change:
            adjusted.append(f"the baseline_correlation of {outcome.name}")
    if adjusted:
        raise StudyError(f"{key} cannot take covariates or strata. Use pooled, or remove {listed(adjusted)}.")


def _check_joint(study: Study) -> None:
    key = "dose_analysis: joint"
    means = _on_values(study, "continuous")
    if len(study.doses or ()) < 2:
        raise StudyError(f"{key} is for two or more `doses`. List them, or remove it.")
    if not means:
        raise StudyError(f"{key} is for means, and the study has no test of one. Remove it.")
    if any(outcome.sd_treatment for outcome in means):
        raise StudyError(f"{key} takes one SD for all the arms. Remove it, or remove sd_treatment.")


def check_named_tests(study: Study) -> None:
    """Refuse a test where it cannot apply."""
    is_usual = not METHODS[study.method].modelled
    for key, usual in USUAL.items():
        if (value := getattr(study, key)) != usual and not is_usual:
            raise StudyError(f"{key}: {value} is for method standard, not {study.method}. Use that, or remove it.")
    if study.proportions_test != USUAL["proportions_test"]:
        _check_small_counts(study)
    if study.dose_analysis != USUAL["dose_analysis"]:
        _check_joint(study)
    if study.pilot and study.pilot.strata and not strata_of(study):
        raise StudyError("data: strata is missing, though the size takes credit for the pilot's. Name the columns.")
    if is_usual and strata_of(study) and (ranked := _on_values(study, "ordinal")):
        raise refuse(ranked[0], "the standard rank test cannot take strata. Use method latent, or remove strata.")


def idle_covariates(study: Study) -> Iterator[str]:
    """Warnings of those that a named test does not adjust for."""
    if not METHODS[study.method].modelled and (strata_of(study) or study.proportions_test in _FOR_SMALL_COUNTS):
        test = "Cochran–Mantel–Haenszel" if strata_of(study) else study.proportions_test
        for outcome in _counted(study):
            if others := [name for name in outcome.adjusted_for if name not in strata_of(study)]:
                yield f"{outcome.name}: the {test} test does not adjust for {listed(others)}."
