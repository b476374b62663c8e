"""What each outcome's keys, and the endpoint's, must satisfy together."""

from collections.abc import Iterator

import numpy as np

from ..core.methods import MAX_LATENT_DISCRETE, METHODS
from ..core.model.normal import Array
from ..errors import StudyError, counted, nearest
from .hierarchy import criteria_of, primary_tests, secondary_outcomes
from .rules import Criterion, needs_baseline
from .schema import MAX_LEVELS, Label, Outcome, Study, brief, label_key, tidy

EXACT_SUM = 5e-4  # probabilities this near 1 need no remark
_MOST_ROUNDING = 0.03
_DATA_KEYS = dict.fromkeys(("file", "sheet", "sha256", "column", "where", "covariates", "transform"), "") | {
    # with any remedy of their own
    "baseline": "Remove it, and for a continuous outcome state `baseline_correlation`",
    "change": "Remove it, and give the outcome's values as changes, in plain numbers: a fall of 40% is -40",
}
_EFFECT_KEYS = ("effect", "treatment", "odds_ratio")


def refuse(outcome: Outcome, message: str) -> StudyError:
    """The error to raise about one outcome."""
    return StudyError(f"outcome {brief(outcome.name)}: {message}")


def _rounding(probabilities: list[float]) -> float:
    """How far their sum can be from 1 for having been rounded, to two decimals or to as many as they show."""
    decimals = next((places for places in (2, 3) if all(abs(p - round(p, places)) < 1e-9 for p in probabilities)), 4)
    return min(max(len(probabilities) * 0.5 * 10.0**-decimals, EXACT_SUM), _MOST_ROUNDING) + 1e-9


def shares(outcome: Outcome, key: str) -> Array | None:
    """The probability of each level in one arm (`control` or `treatment`) of a discrete outcome, if it is stated."""
    value = getattr(outcome, key)
    if value is None:
        return None
    if outcome.type == "binary":
        if isinstance(value, list) or not 1e-6 <= value <= 1 - 1e-6:
            raise refuse(
                outcome,
                f"{key}: {brief(value)} must be one probability, above 0 and below 1, such as 0.38 or 38%. Where no "
                "patient is expected to have the event, give 0.01; where all are, 0.99.",
            )
        return np.array([1 - value, value])
    if not isinstance(value, list) or len(value) < 2 or min(value) < 0:
        raise refuse(outcome, f"{key}: {brief(value)} must list each level's probability, such as [0.3, 0.5, 0.2].")
    if len(value) > MAX_LEVELS:
        raise refuse(outcome, f"{key}: {len(value)} levels is over the limit of {MAX_LEVELS}. Treat it as continuous.")
    if abs(sum(value) - 1) > _rounding(value):
        raise refuse(outcome, f"{key}: the probabilities {brief(value)} sum to {sum(value):g}. Make them sum to 1.")
    if key != "treatment" and max(value) / sum(value) > 1 - 1e-6:
        raise refuse(outcome, f"{key}: {brief(value)} puts every patient in one level. Give two levels a chance.")
    return np.array(value) / sum(value)


def stated_levels(outcome: Outcome) -> list[Label]:
    """A discrete outcome's labels where no pilot supplies them."""
    return outcome.levels or list(range(len(outcome.control) if isinstance(outcome.control, list) else 2))


def responding(outcome: Outcome, levels: list[Label], criterion: Criterion) -> Array:
    """Which of a discrete outcome's levels meet a criterion. One that all meet is refused."""
    ranks = outcome.sign * np.arange(len(levels))
    if criterion.value is None:
        return ranks == ranks.max()
    keys, wanted = [label_key(level) for level in levels], label_key(criterion.value)
    if wanted not in keys:
        raise refuse(outcome, f"{criterion.place}: {brief(criterion.value)} is not a level. {nearest(wanted, levels)}")
    met = ranks >= ranks[keys.index(wanted)]
    if met.all() and (outcome.levels or outcome.control is not None):
        raise refuse(
            outcome,
            f"{criterion.place}: {brief(criterion.value)} is the worst level, since {outcome.better} is better, so "
            "every patient would meet it. Name the worst level that counts as response, or check `better`.",
        )
    return met


def correlation_matrix(value: float | list[list[float]], count: int) -> Array:
    """The stated `correlation` as a symmetric matrix of `count` outcomes."""
    if not isinstance(value, list):
        return np.where(np.eye(count), 1.0, value)
    if len(value) != count or any(len(row) != count for row in value):
        raise StudyError(f"correlation: {brief(value)} must have {count} rows of {count}, one for each outcome.")
    matrix = np.array(value, float).reshape(count, count)
    for i, j in np.argwhere(abs(matrix - np.where(np.eye(count), 1, matrix.T)) > 1e-9):
        need = "1, as it is on the diagonal" if i == j else f"symmetric with row {j + 1}, which has {matrix[j, i]:g}"
        raise StudyError(f"correlation: row {i + 1}, column {j + 1} is {matrix[i, j]:g}. It must be {need}.")
    return np.where(np.eye(count), 1.0, (matrix + matrix.T) / 2)


def require_possible(matrix: Array, stated: object) -> None:
    """Refuse correlations that no distinct outcomes can have."""
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < 1e-6:
        raise StudyError(
            f"correlation: {brief(stated)} is impossible: no {len(matrix)} distinct outcomes can be correlated so (the "
            f"latent matrix is not positive definite; its smallest eigenvalue is {smallest:.2g}). Check the signs, or "
            "move the strongest correlations towards 0."
        )


def opposed_benefits(study: Study) -> Iterator[str]:
    """A warning if one correlation for all pairs sets benefits against each other, since their directions differ."""
    signs = np.array([outcome.sign for outcome in study.outcomes])
    if not isinstance(study.correlation, float) or len(set(signs)) < 2:
        return
    pairs = np.outer(signs, signs)
    if opposed := int(np.triu(pairs * study.correlation < 0, 1).sum()):
        strength = abs(study.correlation)
        matrix = correlation_matrix(strength, len(signs)) * pairs
        yield (
            f"correlation: {study.correlation:g} is between the outcomes as recorded, and some are better higher and "
            f"some lower, so benefits are negatively correlated in {counted(opposed, 'pair')}. If that is meant, write "
            f"the matrix out. For {strength:g} between all benefits, give `correlation: {matrix.tolist()}`."
        )


def on_rates(outcome: Outcome) -> bool:
    """Whether the outcome's own test compares two shares of patients."""
    return outcome.type == "binary" or outcome.tested_on == "response"


def _check_continuous(outcome: Outcome) -> None:
    for key in ("control", "treatment", "responder"):
        value = getattr(outcome, key)
        number = label_key(value) if isinstance(value, str) else value
        if value is not None and not (isinstance(number, int | float) and np.isfinite(number)):
            raise refuse(outcome, f"{key}: {brief(value)} must be one number, as the outcome is continuous.")
    if outcome.step and outcome.change == "percent":
        raise refuse(outcome, "step: a per cent change has no one step, since baselines differ. Remove it.")
    if outcome.levels:
        raise refuse(outcome, "levels are for discrete outcomes. Remove them, or make the type ordinal.")
    if outcome.odds_ratio is not None:
        raise refuse(outcome, "odds_ratio is for binary and ordinal outcomes. Give `effect` or `treatment`.")


def _check_discrete(outcome: Outcome, has_levels: bool) -> None:
    for key in ("sd", "sd_treatment", "step", "transform", *["baseline_correlation"] * (outcome.type == "binary")):
        if getattr(outcome, key) is not None:
            raise refuse(outcome, f"{key} is for continuous outcomes, and this one is {outcome.type}. Remove it.")
    keys = ("control", "treatment", *["at_baseline"] * isinstance(outcome.at_baseline, list))
    lists = {key: shares(outcome, key) for key in keys} | {"levels": outcome.levels}
    lengths = {key: len(value) for key, value in lists.items() if value is not None}
    if len(set(lengths.values())) > 1 or (outcome.type == "binary" and lengths.get("levels", 2) != 2):
        found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
        raise refuse(outcome, f"the number of levels is wrong ({found}). Make them agree; a binary outcome has 2.")
    if outcome.levels and len({label_key(level) for level in outcome.levels}) < len(outcome.levels):
        raise refuse(outcome, f"levels: {brief(outcome.levels)} names one level twice. List each once.")
    if outcome.effect is not None and abs(outcome.effect) > 5:
        raise refuse(outcome, f"effect: {outcome.effect:g} is on the probit scale, where 1 is large. Use `treatment`.")
    if outcome.odds_ratio is not None and not 1e-4 <= outcome.odds_ratio <= 1e4:
        raise refuse(outcome, f"odds_ratio: {outcome.odds_ratio:g} is too extreme. Give it like 1.8, or 0.5.")
    if outcome.margin >= 5:
        scale = "a risk difference, such as 0.1" if on_rates(outcome) else "a probit shift, such as 0.2"
        raise refuse(outcome, f"margin: {outcome.margin:g} is too large. Give {scale}.")
    if outcome.responder is not None and (outcome.levels or has_levels):
        responding(outcome, stated_levels(outcome), Criterion(0, outcome.responder))


def _check_outcome(outcome: Outcome, study: Study) -> None:
    if outcome.type == "continuous":
        _check_continuous(outcome)
    else:
        _check_discrete(outcome, has_levels=not study.pilot and (not study.data or outcome.control is not None))
    if len(given := [key for key in _EFFECT_KEYS if getattr(outcome, key) is not None]) > 1:
        raise refuse(outcome, f"both {given[0]} and {given[1]} are given. Keep one.")
    for key in _DATA_KEYS:
        if getattr(outcome, key) and not (study.pilot or study.data):
            remedy = _DATA_KEYS[key] or f"Add one, or remove {key}"
            raise refuse(outcome, f"{key} describes patients' data, and the study has no pilot or data. {remedy}.")
    if outcome.margin >= 1 and on_rates(outcome):
        raise refuse(outcome, f"margin: {outcome.margin:g} is too large. Give a risk difference, such as 0.1.")
    if outcome.tested_on == "response" and outcome.responder is None and outcome.type != "binary":
        raise refuse(outcome, "tested_on: response needs a `responder`, the worst value that counts as response.")
    if outcome.required and (study.endpoint != "composite" or outcome.responder is None):
        raise refuse(outcome, "required marks a criterion of a composite endpoint, with a `responder`. Remove it.")


def require_assumptions(study: Study) -> None:
    """What a size needs, and the analysis of a finished trial does not."""
    has_effects = study.pilot is not None and study.pilot.arm is not None
    for k, outcome in enumerate(study.outcomes):
        if outcome.type == "continuous" and outcome.sd is None and not study.pilot:
            raise refuse(outcome, "sd is missing. Give the standard deviation within an arm.")
        if outcome.control is None and not study.pilot and (outcome.type != "continuous" or outcome.transform):
            what = "median" if outcome.transform else "probability (a list of them, for an ordinal)"
            raise refuse(outcome, f"control is missing. Give the control arm's {what}.")
        by_composite = (study.margin or study.risk_difference is not None) and k not in secondary_outcomes(study)
        implied = has_effects or outcome.margin or by_composite
        if not implied and all(getattr(outcome, key) is None for key in _EFFECT_KEYS):
            why = " A pilot with no `arm` cannot estimate it." if study.pilot else ""
            raise refuse(
                outcome, f"effect is missing.{why} Give the benefit as `effect`, or the treated arm as `treatment`."
            )
    for criterion in criteria_of(study):
        if needs_baseline(study, criterion) and not (study.pilot or study.outcomes[criterion.outcome].at_baseline):
            raise StudyError(f"{criterion.place}: a size needs a pilot, or `baseline_correlation` and `at_baseline`.")
    if study.correlation is None and len(study.outcomes) > 1 and not study.pilot:
        raise StudyError("correlation is missing. Give one number for every pair of outcomes, or the matrix.")


def _check_endpoint(study: Study) -> None:
    count = len(primary_tests(study))
    what = "primary tests" if study.primary or study.secondary else "outcomes"
    if study.endpoint == "composite":
        if study.outcomes and study.rule is None and all(outcome.responder is None for outcome in study.outcomes):
            raise StudyError("responder is missing: a composite needs it on at least one outcome, or else a `rule`.")
        count = sum(outcome.responder is not None and not outcome.required for outcome in study.outcomes)
        what = "criteria that are not `required`"
        if study.variance is not None and study.risk_difference is None and not study.outcomes:
            raise StudyError("risk_difference is missing. Give it beside variance.")
        if study.variance is not None and study.method not in ("latent", "nominal"):
            raise StudyError(
                f"variance is the latent analysis's. For method {study.method}, remove it and give the outcomes."
            )
    else:
        for key in ("risk_difference", "variance", "margin"):
            if value := getattr(study, key):
                remedy = "Give each outcome its own margin" if key == "margin" else "Remove it"
                raise StudyError(f"{key}: {value:g} is for a composite endpoint, not a {study.endpoint} one. {remedy}.")
        if study.endpoint == "co-primary" and study.at_least not in (None, count):
            raise StudyError(f"at_least: {study.at_least}, but co-primary means all. Use endpoint multiple-primary.")
    if study.rule is None and (study.at_least or 0) > count:
        raise StudyError(f"at_least: {study.at_least} is more than the {count} {what}. Lower it.")


def require_fittable(study: Study) -> None:
    """Refuse more discrete outcomes than the latent model can be fitted to."""
    if (count := sum(outcome.type != "continuous" for outcome in study.outcomes)) > MAX_LATENT_DISCRETE:
        raise StudyError(
            f"outcomes: {count} discrete outcomes is over the latent model's limit of {MAX_LATENT_DISCRETE}. Combine "
            "some, treat a long scale as continuous, or use method standard without a pilot."
        )


def check(study: Study) -> None:
    """Refuse a study whose values contradict each other, or that lacks one which it needs."""
    if not study.outcomes and (study.endpoint != "composite" or study.variance is None or study.pilot):
        raise StudyError("outcomes is missing. List them, or give a composite's variance and risk_difference.")
    if study.power <= study.level:
        raise StudyError(f"power: {study.power:g} is no more than alpha ({study.level:g}). Use a power such as 0.8.")
    names = [tidy(outcome.name) for outcome in study.outcomes]
    for at, outcome in enumerate(study.outcomes):
        if names[at] in names[:at]:
            raise refuse(outcome, "two outcomes have this name. Give each its own.")
        _check_outcome(outcome, study)
    _check_endpoint(study)
    method = METHODS[study.method]
    if study.pilot or (method.modelled and (method.is_analysis or study.endpoint == "composite")):
        require_fittable(study)
    if study.correlation is not None and names:
        require_possible(correlation_matrix(study.correlation, len(names)), study.correlation)
