"""The planned analysis in words, exact enough to be programmed from."""

from ..core.methods import Method
from ..core.statistics.base import Scale
from ..core.tests.protocol import Protocol, Test
from ..study.checks import on_rates
from ..study.combinations import counts_dropouts, hypotheses
from ..study.description import criterion
from ..study.schema import Label, Outcome, Study
from ..study.translation import covariate_names
from ..wording import listed, points, stated

PAPER = "McMenamin, Barrett, Berglind and Wason, arXiv:1912.05258"
Levels = list[list[Label]]  # of each outcome
_PROCEDURES = {
    "bonferroni": "Bonferroni's correction",
    "holm": "Holm's step-down procedure",
    "hochberg": "Hochberg's step-up procedure",
    "max-t": "the single-step max-t procedure, from the estimated correlations between the statistics",
    "fixed-sequence": "a fixed sequence, which stops at the first that is not significant",
}


def several_doses(study: Study) -> bool:
    return len(study.doses or ()) > 1


def _measure(outcome: Outcome) -> str:
    """What a criterion is a value of."""
    if outcome.change is None:
        return outcome.name
    return f"{'per cent ' if outcome.change == 'percent' else ''}change from baseline in {outcome.name}"


def _response_rule(study: Study, levels: Levels) -> str:
    pairs = [(outcome, criterion(outcome, own)) for outcome, own in zip(study.outcomes, levels, strict=True)]
    criteria = [(outcome.required, f"{_measure(outcome)} is {text}") for outcome, text in pairs if text]
    required = [text for must, text in criteria if must]
    others = [text for must, text in criteria if not must]
    if study.at_least in (None, len(others)):
        return listed(text for _, text in criteria)
    some = f"at least {study.at_least} of these hold: {'; '.join(others)}"
    return f"{listed(required)}, and {some}" if required else some


def _aim(outcome: Outcome, levels: list[Label]) -> str:
    aim = _measure(outcome)
    if outcome.tested_on == "response" and outcome.responder is not None:
        aim = f"the share of patients whose {aim} is {criterion(outcome, levels)}"
    return f"{aim} (no worse by {outcome.margin:g} or more)" if outcome.margin else aim


def endpoint(study: Study, levels: Levels) -> str:
    """What it takes to succeed, in plain words."""
    some_dose = ", for at least one dose," if several_doses(study) else ""
    sentences = []
    if study.endpoint == "composite":
        if study.outcomes:
            sentences.append(f"A patient responds if {_response_rule(study, levels)}.")
        goal = "more treated patients respond than controls"
        if study.margin:
            goal = f"response under treatment is less than {points(study.margin)} below that under control"
    else:
        aims = [_aim(outcome, own) for outcome, own in zip(study.outcomes, levels, strict=True)]
        many = "every one" if study.endpoint == "co-primary" else f"at least {study.at_least or 1}"
        which = aims[0] if len(aims) == 1 else f"{many} of {listed(aims)}"
        has_margin = any(outcome.margin for outcome in study.outcomes)
        claim = "meets its aim, a benefit unless a margin is named," if has_margin else "is better"
        goal = f"treatment {claim} on {which}"
    if counts_dropouts(study):
        sentences.append(
            "A patient who drops out, or lacks a criterion, counts as a non-responder. What is compared is therefore "
            "the chance of staying in the trial and responding, among everyone randomised (the composite strategy of "
            "ICH E9(R1))."
        )
    return " ".join([*sentences, f"The trial succeeds if it shows{some_dose} that {goal}."])


def null_hypotheses(study: Study) -> str:
    if study.endpoint == "composite":
        return (
            f"The null hypothesis is that the risk difference (treated minus control) is at most {0 - study.margin:g}."
        )
    margins = []
    for outcome in study.outcomes:
        if outcome.margin:
            scale = "in its own units" if outcome.type == "continuous" else "in latent SDs"
            margins.append(
                f"{outcome.margin:g} {'as a risk difference' if on_rates(outcome) else scale} for {outcome.name}"
            )
    unless = (
        f", or, where there is a non-inferiority margin, worse by at least that margin ({listed(margins)})"
        if margins
        else ""
    )
    return f"Each outcome's null hypothesis is that treatment is no better than control{unless}."


def _all_covariates(study: Study) -> list[str]:
    return list(dict.fromkeys(name for outcome in study.outcomes for name in covariate_names(outcome)))


def _latent_model(study: Study, by_arm: bool) -> str:
    text = f"All the outcomes will be modelled together as latent multivariate normal ({PAPER}), by maximum likelihood"
    if by_arm:
        text += " in each arm separately, so that each has its own means, slopes, cut-points and covariance"
    else:
        text += ", with one covariance matrix and a treatment effect on each mean"
    if _all_covariates(study) and (by_arm or any(o.baseline_correlation is not None for o in study.outcomes)):
        text += f". Every outcome is adjusted for {listed(_all_covariates(study))}"
    elif adjusted := [f"{o.name} for {listed(o.adjusted_for)}" for o in study.outcomes if o.adjusted_for]:
        text += f", adjusting {listed(adjusted, '; ')}"
    return f"{text}."


def _latent_tests(study: Study, protocol: Protocol, by_arm: bool) -> list[str]:
    sentences = [_latent_model(study, by_arm)]
    by_rates = [test for test in protocol.tests if test.is_response]
    if len(by_rates) < len(protocol.tests):
        but = f", except that on {listed(test.name for test in by_rates)}," if by_rates else ""
        sentences.append(f"Each treatment effect{but} is tested by its Wald statistic.")
    if by_rates:
        rate = "An arm's response rate is the model's"
        if _all_covariates(study):
            rate += ", averaged over the covariates of all the patients compared, whose sampling variance is included"
        if counts_dropouts(study):
            rate += (
                ". The model describes those who stay, so the rate is multiplied by the arm's share who do, whose "
                "binomial variance is included"
            )
            if _all_covariates(study):
                rate += ", and the covariance within the arm between staying and modelled response is added"
        statistic = "the difference between the two rates' probits over its standard error, by the delta method"
        if any(test.margin for test in by_rates):
            statistic = (
                "the signed Mahalanobis distance from the two rates' probits, with their delta-method covariance, to "
                "the nearest pair of rates that the null hypothesis allows"
            )
        sentences.append(f"{rate}. The statistic is {statistic}.")
    if by_arm and any(outcome.type == "continuous" for outcome in study.outcomes):
        sentences.append(
            "For the test, but not the estimate, an arm's rate is taken with each continuous outcome's variance "
            "multiplied by (N + 1) / (N − 1), for its N patients."
        )
    reference = "Welch's combination of the arms' N − p" if by_arm else "N − p"
    sentences.append(
        "Variances come from the observed information, multiplied by N / (N − p) for a fit to N patients with p "
        "distinct terms in the tested outcomes' means, and a statistic is referred to Student's t on "
        f"{reference} degrees of freedom. If the likelihood has no maximum, it is multiplied by a standard normal "
        "prior on each probit coefficient and by the root of the correlation matrix's determinant."
    )
    if by_rates:
        sentences.append("A rate of 0 or 1 in an arm of n is moved in by 0.5 / (n + 1), and given a binomial variance.")
    return sentences


def _proportions_test(margin: float, covariates: list[str]) -> str:
    if covariates:
        test = f"the score test of a logistic regression that adjusts for {listed(covariates)}"
        test += ", with Firth's penalty if the covariates separate responders from the rest"
        if margin:
            test += (
                " (the score over its variance, times the mean of p(1 − p) without treatment, is the risk difference; "
                "its variance is multiplied by Farrington and Manning's over the pooled one)"
            )
        return test
    return "the Farrington–Manning test" if margin else "the pooled z test, without continuity correction"


def _usual_test(test: Test) -> str:
    covariates = list(test.adjusted_for)
    if test.statistic.scale is Scale.RATE:
        return _proportions_test(test.margin, covariates)
    if test.statistic.scale is Scale.RANK:
        if test.margin:
            return (
                "the Brunner–Munzel test, with the margin as a Mann–Whitney probability at the assumed control "
                "distribution"
            )
        return "the Wilcoxon–Mann–Whitney test, by its normal approximation with ties and no continuity correction"
    if covariates:
        variances = (
            ", with each arm's own residual variance and Satterthwaite's degrees of freedom"
            if test.unequal_variances
            else ""
        )
        return f"analysis of covariance on {listed(covariates)}{variances}"
    return "Welch's t test" if test.unequal_variances else "the two-sample t test"


def _scale(outcome: Outcome) -> str:
    subject = f"The ratio of {outcome.name} to its baseline" if outcome.change == "percent" else outcome.name
    text = f"{subject} is analysed on the {outcome.transform} scale"
    if outcome.transform == "box-cox":
        text += ", whose power is estimated from the trial by maximum likelihood"
    if outcome.baseline is not None:
        text += ", and so is its baseline if that is always positive"
    return f"{text}."


def _missing(study: Study, method: Method) -> list[str]:
    if counts_dropouts(study) or not any(study.lost):
        return []
    if not method.modelled:
        return ["A test leaves out the patients who lack any of its outcomes."]
    return ["A patient who lacks some outcomes contributes the others, which assumes that they are missing at random."]


def tests(study: Study, protocol: Protocol, method: Method) -> str:
    sentences = []
    if several_doses(study):
        sentences.append("Each dose will be compared with the controls as if they were a two-arm trial.")
    sentences += [_scale(outcome) for outcome in study.outcomes if outcome.transform]
    if method.modelled:
        sentences += _latent_tests(study, protocol, method.by_arm)
    elif study.endpoint == "composite":
        sentences.append(f"The shares of responders will be compared by {_usual_test(protocol.tests[0])}.")
    else:
        each = listed((f"{test.name} by {_usual_test(test)}" for test in protocol.tests), "; ")
        sentences.append(f"The arms will be compared on {each}.")
    return " ".join(sentences + _missing(study, method))


def level(study: Study) -> str:
    if study.sided == 2:
        return (
            f"Testing is two-sided at the {stated(study.alpha)} level, so a benefit needs a one-sided p below "
            f"{study.level:g}."
        )
    return f"Testing is one-sided at the {stated(study.level)} level."


def multiplicity(study: Study, protocol: Protocol, method: Method) -> str:
    all_outcomes = study.endpoint == "co-primary" and len(study.outcomes) > 1
    if hypotheses(study) == 1:
        reason = "Every test must be significant" if all_outcomes else "There is one test"
        return f"{reason}, so no adjustment for multiplicity is needed."
    if study.multiplicity == "none":
        return "There is no adjustment for multiplicity."
    names = [outcome.name for outcome in study.outcomes] if study.endpoint == "multiple-primary" else []
    over = listed([word for word, has in (("doses", several_doses(study)), ("outcomes", names)) if has])
    procedure = _PROCEDURES[study.multiplicity]
    if study.multiplicity == "max-t" and not names:
        procedure = "Dunnett's single-step test, applied to each comparison's p-value as a normal deviate"
        if not method.pools_variances(protocol):
            procedure += ", with the correlations that the arms' estimated variances imply"
    text = f"That level is familywise over the {over}, and is kept by {procedure}."
    if study.multiplicity == "fixed-sequence":
        orders = [", ".join(order) for order in (list(study.doses or []), names) if len(order) > 1]
        text += f" The order is {'; and within each dose, '.join(orders)}."
    if all_outcomes:
        text += " A dose's p-value is the largest of its outcomes'."
    return text
