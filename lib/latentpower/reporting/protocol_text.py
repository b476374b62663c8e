"""What ICH E9 section 3.5 and DELTA2 ask a protocol's sample size statement to hold."""

from itertools import combinations

from ..core.model.normal import Array
from ..planning.description import arm_value
from ..planning.plan import Plan
from ..planning.verification import Verification
from ..results import Power
from ..wording import listed
from .analysis_text import AnalysisText
from .sentences import Sentences, paragraph
from .tables import spread

WORDS = Sentences("protocol")


def _analysis(plan: Plan) -> AnalysisText:
    levels = [one.levels for one in plan.assumptions.outcomes]
    return AnalysisText(plan.study, plan.with_secondary.protocol, plan.analysis, levels)


def endpoint(plan: Plan) -> str:
    """What it takes to succeed."""
    return _analysis(plan).endpoint()


def expected(plan: Plan) -> str:
    """What the assumptions imply of a composite's response, and where they come from."""
    shares = [WORDS.dose_share(*dose) for dose in (plan.study.doses or {}).items()]
    source = WORDS.source(plan.study.pilot, plan.pilot.y.shape[1]) if plan.pilot else ""
    baselines = (WORDS.at_baseline(outcome) for outcome in plan.study.outcomes if outcome.at_baseline)
    return paragraph(*baselines, WORDS.expected(plan, shares), source)


def _correlations(names: list[str], corr: Array | None) -> str:
    if corr is None:
        return ""
    shown = {pair: f"{round(corr[pair], 2) + 0:.2f}" for pair in combinations(range(len(names)), 2)}
    if len(set(shown.values())) == 1:
        return WORDS.equal_correlations(shown[0, 1])
    return listed(f"{r} ({names[i]}, {names[j]})" for (i, j), r in shown.items())


def _assumed(plan: Plan) -> str:
    outcomes = [
        WORDS.outcome(name, arm_value(plan, k, 0), arm_value(plan, k, 1), spread(plan, k))
        for k, name in enumerate(plan.names)
    ]
    matrices = (_correlations(plan.names, corr) for corr in (plan.assumptions.corr, plan.assumptions.treated_corr))
    return paragraph(
        WORDS.values(outcomes) if outcomes else "",
        WORDS.correlations(*matrices) if len(outcomes) > 1 else "",
        expected(plan),
    )


def _size(plan: Plan, size: Power, check: Verification | None) -> str:
    study = plan.study
    treated, controls = (study.allocation or f"1:{study.ratio:g}").split(":")
    return paragraph(
        WORDS.randomisation(list(study.doses or ()), [treated] * plan.protocol.doses + [controls]),
        WORDS.power(plan, size),
        WORDS.power_by_test(size.power_by_test) if study.secondary or study.graph else "",
        WORDS.check(check.own()) if check else "",
        WORDS.enrolment(plan, size),
    )


def protocol(plan: Plan, size: Power, check: Verification | None = None) -> list[str]:
    """The statement's paragraphs: the aim, the tests, the assumptions and the size."""
    analysis = _analysis(plan)
    procedure = plan.protocol.procedure
    is_unadjusted = procedure.multiplicity == "none" and len(procedure.hypotheses) > 1
    aim = paragraph(
        WORDS.primary_endpoint(plan.study),
        analysis.endpoint(),
        analysis.hypotheses(),
        WORDS.unadjusted_error(size) if is_unadjusted else "",
    )
    return [aim, analysis.tests(), _assumed(plan), _size(plan, size, check)]
