"""The planned analysis in words. It reads the protocol's list of tests, as the size and `analyse` do."""

from dataclasses import dataclass

from ..core.methods import Method
from ..core.model.response import outcomes_of
from ..core.tests.protocol import Protocol, Test
from ..study.description import criterion
from ..study.named_tests import strata_of
from ..study.schema import Label, Outcome, Study
from ..study.translation import covariate_names
from .sentences import Sentences, paragraph

WORDS = Sentences("planned_analysis")


def _usual_statistic(test: Test) -> str:
    return getattr(WORDS, test.statistic.name)(test)


@dataclass(frozen=True)
class AnalysisText:
    """What a protocol says of a trial's analysis, before the trial or after it."""

    study: Study
    protocol: Protocol
    method: Method
    levels: list[list[Label]]  # of each outcome

    def _outcome(self, test: Test) -> Outcome:
        return self.study.outcomes[test.outcomes[0]]

    def _response(self) -> str:
        required: list[str] = []
        optional: list[str] = []
        needed = self.study.at_least
        all_needed = needed in (None, sum(o.responder is not None and not o.required for o in self.study.outcomes))
        for outcome, levels in zip(self.study.outcomes, self.levels, strict=True):
            if values := criterion(outcome, levels):
                (required if outcome.required or all_needed else optional).append(WORDS.criterion(outcome, values))
        return WORDS.response(required, optional, needed) if required or optional else ""

    def _aim(self, test: Test) -> str:
        outcome = self._outcome(test)
        values = criterion(outcome, self.levels[test.outcomes[0]]) if outcome.tested_on == "response" else ""
        return WORDS.aim(outcome, values)

    def endpoint(self) -> str:
        """What it takes to succeed, in plain words."""
        tests = self.protocol.tests
        if tests[0].composite:
            goal = WORDS.composite_goal(tests[0].margin)
        else:
            needed = None if self.study.endpoint == "co-primary" else self.study.at_least or 1
            goal = WORDS.goal([self._aim(test) for test in tests], needed, any(self.protocol.margins))
        return paragraph(
            self._response() if tests[0].composite else "",
            WORDS.dropouts_fail() if self.protocol.non_response else "",
            WORDS.success(goal, self.protocol.doses),
        )

    def _null(self) -> str:
        tests = self.protocol.tests
        if tests[0].composite:
            return WORDS.composite_null(0 - tests[0].margin)
        return WORDS.null([WORDS.margin(test, self._outcome(test)) for test in tests if test.margin])

    def _multiplicity(self) -> str:
        protocol = self.protocol
        procedure = protocol.procedure
        if len(procedure.hypotheses) == 1:
            return WORDS.one_hypothesis(len(protocol.tests))
        if procedure.multiplicity == "none":
            return WORDS.no_adjustment()
        doses = list(self.study.doses or ()) if protocol.doses > 1 else []
        outcomes = [test.name for test in protocol.tests] if len(procedure.hypotheses) > protocol.doses else []
        return paragraph(
            WORDS.familywise(procedure.multiplicity, doses, outcomes, self.method.pools_variances(protocol)),
            WORDS.largest_p() if len(procedure.hypotheses[0]) > 1 else "",
        )

    def hypotheses(self) -> str:
        """The null hypotheses, the level, and how it is kept."""
        return paragraph(self._null(), WORDS.level(self.study), self._multiplicity())

    def _latent_tests(self) -> str:
        outcomes = self.study.outcomes
        covariates = list(dict.fromkeys(name for outcome in outcomes for name in covariate_names(outcome)))
        are_shared = self.method.by_arm or any(outcome.baseline_correlation is not None for outcome in outcomes)
        adjustments = [WORDS.adjustment(outcome) for outcome in outcomes if outcome.adjusted_for]
        is_stepped = [o.type == "continuous" and bool(o.step or self.study.pilot or self.study.data) for o in outcomes]
        rates = {test.name: test.margin for test in self.protocol.tests if test.is_response}
        return paragraph(
            WORDS.latent_model(self.method, covariates if are_shared else [], adjustments),
            WORDS.latent_strata(strata_of(self.study)) if strata_of(self.study) else "",
            WORDS.midway() if rates and any(is_stepped) else "",
            WORDS.wald(list(rates)) if len(rates) < len(self.protocol.tests) else "",
            WORDS.modelled_rates(covariates, self.protocol.non_response, any(rates.values())) if rates else "",
            WORDS.small_samples(self.method, any(outcome.type == "continuous" for outcome in outcomes), rates),
        )

    def _usual_tests(self) -> str:
        tests = self.protocol.tests
        if tests[0].composite:
            return WORDS.usual_composite_test(_usual_statistic(tests[0]))
        return WORDS.usual_tests([WORDS.compared_by(test, _usual_statistic(test)) for test in tests])

    def tests(self) -> str:
        """How each test is run."""
        has_several = any(len(outcomes_of(estimand)) > 1 for estimand in self.protocol.estimands)
        return paragraph(
            WORDS.doses_compared(self.study.dose_analysis == "joint") if self.protocol.doses > 1 else "",
            *(WORDS.transform(outcome) for outcome in self.study.outcomes if outcome.transform),
            self._latent_tests() if self.method.modelled else self._usual_tests(),
            WORDS.missing(self.method, has_several) if any(self.study.lost) and not self.protocol.non_response else "",
        )
