"""The planned analysis in words. It reads the protocol's list of tests, as the size and `analyse` do."""

from dataclasses import dataclass

from ..core.methods import Method
from ..core.model.response import outcomes_of
from ..core.tests.protocol import Protocol, Test
from ..study.hierarchy import Tested, names_of_tests, primary_tests, secondary_tests, stated_success, tests_of
from ..study.named_tests import strata_of
from ..study.schema import Label, Outcome, Study
from ..study.translation import covariate_names
from .rules import WORDS as RULES
from .rules import criterion_words, graph_in_words, in_words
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

    def _aim(self, tested: Tested) -> str:
        if tested.outcome is None:
            return WORDS.named_aim(tested.name)
        outcome = self.study.outcomes[tested.outcome]
        return WORDS.aim(outcome, self._rule(tested) if outcome.tested_on == "response" else "")

    def _rule(self, tested: Tested) -> str:
        return in_words(tested.rule, criterion_words(self.study, self.levels))

    def _success(self, goal: str) -> str:
        study = self.study
        if study.success is None:
            return WORDS.success(goal, self.protocol.doses)
        rule = stated_success(study)
        words = in_words(rule, lambda name: RULES.claim(name, name in (study.doses or ())))
        of_one_dose = rule.events - {*names_of_tests(study), *(study.doses or ())}
        return RULES.stated_success(goal, words, study.doses, of_one_dose)

    def endpoint(self) -> str:
        """What it takes to succeed, in plain words."""
        study = self.study
        primary = self.protocol.tests[: self.protocol.primary]
        if primary[0].composite:
            goal = WORDS.composite_goal(primary[0].margin)
        else:
            needed = None if study.endpoint == "co-primary" else study.at_least or 1
            has_margin = any(test.margin for test in primary)
            goal = WORDS.goal(
                list(map(self._aim, primary_tests(study))), needed, has_margin, study.success and not study.doses
            )
        responses = [tested for tested in tests_of(study) if tested.outcome is None and study.outcomes]
        return paragraph(
            *(RULES.response(one.name if one.name in study.responses else "", self._rule(one)) for one in responses),
            WORDS.dropouts_fail() if self.protocol.non_response else "",
            self._success(goal),
            RULES.secondary(list(map(self._aim, secondary_tests(study)))) if study.secondary else "",
        )

    def _null(self) -> str:
        tests = self.protocol.tests
        others = [test for test in tests if not test.composite]
        margins = [WORDS.margin(test, self._outcome(test)) for test in others if test.margin]
        return paragraph(
            WORDS.composite_null(0 - tests[0].margin) if tests[0].composite else "",
            WORDS.null(margins, tests[0].composite) if others else "",
        )

    def _multiplicity(self) -> str:
        protocol = self.protocol
        procedure = protocol.procedure
        if procedure.graph:
            return graph_in_words(self.study)
        if len(procedure.hypotheses) == 1:
            return WORDS.one_hypothesis(protocol.primary, procedure.sequences)
        if procedure.multiplicity == "none":
            return WORDS.no_adjustment()
        doses = list(self.study.doses or ()) if protocol.doses > 1 else []
        primary = [test.name for test in protocol.tests[: protocol.primary]]
        outcomes = primary if len(procedure.hypotheses) > protocol.doses else []
        return paragraph(
            WORDS.familywise(procedure.multiplicity, doses, outcomes, self.method.pools_variances(protocol)),
            WORDS.largest_p() if len(procedure.hypotheses[0]) > 1 else "",
        )

    def hypotheses(self) -> str:
        """The null hypotheses, the level, and how it is kept."""
        procedure = self.protocol.procedure
        names = [tested.name for tested in secondary_tests(self.study)]
        level = round(procedure.alpha * procedure.secondary_share, 8)
        sequence = procedure.sequences and RULES.sequence(names, self.protocol.doses, procedure.doses_are_apart, level)
        return paragraph(self._null(), WORDS.level(self.study), self._multiplicity(), sequence or "")

    def _latent_tests(self) -> str:
        outcomes = self.study.outcomes
        covariates = list(dict.fromkeys(name for outcome in outcomes for name in covariate_names(outcome)))
        are_shared = self.method.by_arm or any(outcome.baseline_correlation is not None for outcome in outcomes)
        adjustments = [WORDS.adjustment(outcome) for outcome in outcomes if outcome.adjusted_for]
        is_stepped = [o.type == "continuous" and bool(o.step or self.study.pilot or self.study.data) for o in outcomes]
        rates = {test.name: test.margin for test in self.protocol.tests if test.is_response}
        has_scores = any(outcome.type == "continuous" for outcome in outcomes)
        by_rank = self.method.by_rank and has_scores
        return paragraph(
            WORDS.latent_model(self.method, covariates if are_shared else [], adjustments),
            WORDS.by_rank(covariates) if by_rank else "",
            WORDS.latent_strata(strata_of(self.study)) if strata_of(self.study) else "",
            WORDS.midway() if rates and any(is_stepped) and not by_rank else "",
            WORDS.wald(list(rates)) if len(rates) < len(self.protocol.tests) else "",
            WORDS.modelled_rates(covariates, self.protocol.non_response, any(rates.values())) if rates else "",
            WORDS.small_samples(self.method, has_scores, rates),
        )

    def _usual_tests(self) -> str:
        tests = self.protocol.tests
        others = [WORDS.compared_by(test, _usual_statistic(test)) for test in tests if not test.composite]
        return paragraph(
            WORDS.usual_composite_test(_usual_statistic(tests[0])) if tests[0].composite else "",
            WORDS.usual_tests(others) if others else "",
        )

    def tests(self) -> str:
        """How each test is run."""
        has_several = any(len(outcomes_of(estimand)) > 1 for estimand in self.protocol.estimands)
        return paragraph(
            WORDS.doses_compared(self.study.dose_analysis == "joint") if self.protocol.doses > 1 else "",
            *(WORDS.transform(outcome) for outcome in self.study.outcomes if outcome.transform),
            self._latent_tests() if self.method.modelled else self._usual_tests(),
            WORDS.missing(self.method, has_several) if any(self.study.lost) and not self.protocol.non_response else "",
        )
