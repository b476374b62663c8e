"""One plain message from pydantic's list of what is wrong with a study."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ..errors import brief, closest, letters, nearest

Owners = Mapping[str, type[BaseModel]]  # the class of the keys that stand under each key; under "", at the top

_PROPORTION = "Write it as a proportion or a percentage"
_LONGEST_KEY = 60
_POINT = "Write decimals with a point, and thousands with no comma."
_SOURCE = "Give it like {file: trial.csv, arm: Group, treated: T}."
_REMEDIES = {
    "power": f"{_PROPORTION}, such as 0.8 or 80%.",
    "alpha": f"{_PROPORTION}, such as 0.025 or 2.5%. It is one-sided unless `sided` is 2.",
    "sided": "With 2, alpha is two-sided.",
    "dropout": f"{_PROPORTION}, such as 0.1 or 10%, or by arm, as {{control: 0.25, treatment: 0.15}}.",
    "risk_difference": f"{_PROPORTION}, such as 0.15 or 15% for 15 points.",
    "margin": "Give the loss that is still acceptable as a positive number; a risk difference is a proportion.",
    "controls_per_treated": (
        "Give one number, not a ratio: 2 for two controls to each treated, 2/3 for two to three. A ratio goes in "
        "`allocation`, as treated:controls."
    ),
    "allocation": 'Give treated:controls, such as "3:2"; with `doses`, the first number is each dose\'s.',
    "doses": "Give each dose's share of the stated effects, like {Low: 0.7, High: 1}.",
    "correlation": "Give one number from -1 to 1 for every pair, or the full matrix as a list of rows.",
    "outcomes": "List the outcomes, each like {name: Pain, type: continuous, effect: 5, sd: 20}.",
    "levels": 'List two or more labels, lowest first, with "" for a blank; treat a long scale as continuous.',
    "baseline": "Name its column, or give it like {column: score, where: {event: baseline}}.",
    "where": "Give each column's value, or a list of them, like {AVISIT: Week 24, ANL01FL: Y}.",
    "missing": "List the codes, like [99, 999], or those of each column, like {grade: [9]}.",
    "treated": "Give the treated arm's value, a list of them to pool, or in `data` one for each dose.",
    "decimal": 'Give "." or ",", in quotes.',
    "pilot": _SOURCE,
    "data": _SOURCE,
    "endpoint": "Choose co-primary, multiple-primary or composite.",
    "type": "Choose continuous, ordinal or binary.",
    "responses": "Give each a name and a rule, like {Loses 5%: {Weight: -5}}.",
    "graph": "Give it like {weights: {A: 0.5, B: 0.5}, edges: {A: {B: 1}, B: {A: 1}}}.",
    "at_baseline": "Give it like {mean: 6.5, sd: 1.5}, or list an ordinal's shares.",
    "vary": "Give it like {Pain.sd: [18, 22], correlation: [0, 0.5]}.",
}
_SYNONYMS = {  # other programs' names, without punctuation
    "alpha": "siglevel significance significancelevel typeierror type1error fwer",
    "sided": "side sides tails tail tailed twosided onesided twotailed onetailed alternative",
    "power": "targetpower",
    "allocation": "ratio allocationratio randomisation randomization randomisationratio randomizationratio",
    "dropout": "attrition loss losstofollowup ltfu withdrawal withdrawals dropoutrate",
    "correlation": "rho r cor corr covariance correlationmatrix",
    "multiplicity": "adjustment correction multipletesting padjust",
    "replicates": "nsim nsims simulations reps iterations",
    "seed": "randomseed randomstate rng",
    "outcomes": "endpoints components variables",
    "doses": "arms",
    "risk_difference": "rd riskdiff",
    "margin": "nimargin noninferiority noninferioritymargin",
    "vary": "sensitivity",
    "method": "analysis",
    "title": "name",
    "name": "label title outcome",
    "type": "kind",
    "sd": "sigma std stdev stddev standarddeviation sdcontrol controlsd",
    "sd_treatment": "sdtreated treatmentsd treatedsd",
    "effect": "delta difference diff meandifference effectsize mcid benefit",
    "odds_ratio": "or",
    "control": "placebo reference comparator controls mean meancontrol controlmean pcontrol controlrate p0",
    "treatment": "treated active intervention experimental meantreatment treatmentmean ptreatment treatmentrate",
    "responder": "threshold cutoff cutpoint response criterion",
    "better": "direction",
    "levels": "categories labels",
    "covariates": "adjust adjustfor adjustedfor strata",
    "column": "variable var col field",
    "transform": "transformation",
    "file": "path filename csv dataset",
    "id": "subject subjectid patient patientid usubjid participant",
    "where": "filter subset select rows visit",
    "missing": "na navalues nastrings missingvalues missingcodes",
    "arm": "group trt",
    "treated": "treatment active intervention experimental",
    "categorical": "factors factor",
    "decimal": "dec",
    "sheet": "sheetname worksheet",
}
_OTHER_WORDS = {  # for the choices of a key
    "max-t": "dunnett dunnetts",
    "fixed-sequence": "hierarchical hierarchy sequential gatekeeping",
    "non-response": "nri failure nonresponder nonresponderimputation",
    "large-sample": "normal asymptotic",
    "continuous": "normal numeric gaussian",
    "binary": "dichotomous boolean binomial",
    "higher": "high up increase larger greater",
    "lower": "low down decrease smaller less",
    "percent": "percentage pchg relative",
    "difference": "absolute chg",
    "log": "ln logarithm",
}
_CONVERSIONS = {
    "beta": "Give `power`, which is 1 - beta.",
    "se": "Give the outcome's `sd`: a standard error times the root of its sample size.",
    "variance": "Give its square root, as `sd`.",
    **dict.fromkeys(("n", "size", "samplesize"), "The size is an answer. For the power at a size, use `power --n`."),
}
_PLACES = {"": "at the top level", "outcomes": "to an outcome", "pilot": "under `pilot` or `data`"}


def _key_hint(key: object, owner: type[BaseModel], owners: Owners) -> str:
    if re.fullmatch(r"\d[\d.e%-]*", str(key)):
        return _POINT
    if re.match(r"\w+[:=]", str(key)):
        return "Put a colon and a space between a key and its value."
    word = letters(key)
    for meant in owner.model_fields:
        if word == letters(meant) or word in _SYNONYMS.get(meant, "").split():
            return f"Did you mean {meant!r}?"
    if word in _CONVERSIONS:
        return _CONVERSIONS[word]
    for under, place in _PLACES.items():
        if key in owners[under].model_fields:
            return f"It belongs {place}; check the indentation."
    if closest(key, owner.model_fields) is None and " " in str(key):
        return f"Put quotes round text that has a comma, and brackets round a list. {nearest(key, owner.model_fields)}"
    return nearest(key, owner.model_fields)


def _choice_hint(value: object, choices: list[str], remedy: str) -> str:
    for meant in choices:
        if letters(value) in _OTHER_WORDS.get(meant, "").split():
            return f"Did you mean {meant!r}?"
    return nearest(value, choices) if all(map(letters, choices)) else remedy


def _path(error: ErrorDetails, data: Any) -> list[Any]:
    """The keys and positions that lead to the fault, without pydantic's names for the members of a union."""
    path = []
    for step in error["loc"]:
        is_key = isinstance(data, dict) and step in data
        is_position = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if is_key or is_position:
            path.append(step)
            data = data[step]
    is_absent = error["type"] == "missing" and path[-1:] != [error["loc"][-1]]  # and not merely left empty
    return [*path, error["loc"][-1]] if is_absent else path


def _outcome_name(data: dict[str, Any], at: int) -> str:
    outcome = data["outcomes"][at]
    name = outcome.get("name") if isinstance(outcome, dict) else None
    return f"outcome {brief(name) if name else at + 1}"


def _fault(error: ErrorDetails, remedy: str) -> str:
    kind = error["type"]
    value = error["input"]
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return f"{brief(value)} is not a choice. {_choice_hint(value, choices, remedy)}"
    if kind in ("too_short", "string_too_short"):
        return f"{brief(value)} is too short. {remedy or 'Fill it in.'}"
    if kind == "too_long":
        return f"{len(value)} is over the limit of {error['ctx']['max_length']}. {remedy}"
    if value is None:
        return f"a value is missing. {remedy}"
    reason = error["msg"].removeprefix("Value error, ").split(", unable")[0]
    reason = re.sub("^(Input|String) should", "must", reason)
    if kind == "int_parsing_size":
        reason = "is too large"
    if kind in ("model_type", "dict_type"):
        reason = "must be a set of keys"
    if kind == "float_parsing" and re.search(r"\d,\d", str(value)):
        remedy = _POINT
    return f"{brief(value)} {reason}. {remedy}"


def explain(failure: ValidationError, data: dict[str, Any], owners: Owners) -> str:
    """A mistyped key comes first, as it explains any missing one; then the member of a union that got furthest."""

    def priority(error: ErrorDetails) -> tuple[bool, int, bool]:
        return error["type"] != "extra_forbidden", -len(_path(error, data)), error["type"].endswith("_type")

    error = min(failure.errors(include_url=False), key=priority)
    path = _path(error, data)
    keys = [step for step in path if isinstance(step, str)]
    if not keys:  # a key that is not even valid text
        return f"{_fault(error, '')}Save the study as UTF-8."
    places = [key if key.isprintable() and len(key) < _LONGEST_KEY else brief(key) for key in keys]
    if keys[0] == "outcomes" and len(path) > 1 and isinstance(error["loc"][1], int):
        places[0] = _outcome_name(data, path[1])
    if error["type"] == "extra_forbidden":
        owner = owners[keys[-2] if len(keys) > 1 else ""]
        return ": ".join([*places[:-1], f"unknown key {brief(keys[-1])}. {_key_hint(keys[-1], owner, owners)}"])
    own_keys = keys[1:] if len(keys) > 1 and keys[0] in ("outcomes", "pilot", "data") else keys
    remedy = _REMEDIES.get("where" if "where" in own_keys else own_keys[0], "")
    if error["type"] == "missing":
        return f"{': '.join(places)} is missing. {remedy or 'Add it.'}"
    if error["type"] == "value_error" and isinstance(error["input"], dict) and error["msg"].endswith("."):
        return f"{': '.join(places)}: {error['ctx']['error']}"  # a check of several keys gives its own sentences
    return f"{': '.join(places)}: {_fault(error, remedy)}".strip()
