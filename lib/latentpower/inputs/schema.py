"""The keys of a study file, and the values that each may take on its own."""

import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, ValidationError

from ..errors import StudyError, nearest

MAX_OUTCOMES = 10
MAX_LEVELS = 20
MAX_DOSES = 4
MAX_REPLICATES = 10_000_000
DEFAULT_SEED = 20191211

_TRUTH = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


def tidy(text: object) -> str:
    """Text as it is compared: whatever its case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).replace("\u200b", "").casefold().split())


def label_key(label: object) -> str | float:
    """What makes two labels the same: 1, '1.0', ' Yes' and TRUE all are."""
    text = tidy(label)
    try:
        return float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return _TRUTH.get(text, text)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _label(value: Any) -> Any:
    """papermill reads an unquoted No or Yes as a boolean."""
    value = value.item() if hasattr(value, "item") else value
    if not isinstance(value, str | int | float):
        raise ValueError("must be one word or number")
    return ("Yes" if value else "No") if isinstance(value, bool) else value


def _word(value: Any) -> Any:
    return tidy(value).replace("_", "-").replace(" ", "-") if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False, gt=-1e100, lt=1e100)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
Label = Annotated[int | float | str, BeforeValidator(_label)]
Text = Annotated[str, BeforeValidator(lambda value: str(_label(value)).strip()), Field(min_length=1, max_length=500)]
Names = Annotated[list[Text], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Word = BeforeValidator(_word)
Share = Annotated[Number, Field(ge=0, lt=1)]
Where = dict[str, Label | list[Label]]  # for each column, the value or values that a row must hold
Method = Literal["latent", "latent-by-arm", "standard", "nominal"]
Multiplicity = Literal["bonferroni", "holm", "hochberg", "max-t", "fixed-sequence", "none"]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Baseline(_Keys):
    """A baseline that stands on another row of a long file."""

    column: Text | None = None
    where: Where | None = None


class Dropout(_Keys):
    control: Share
    treatment: Share


class Outcome(_Keys):
    name: Text
    type: Annotated[Literal["continuous", "ordinal", "binary"], Word]
    better: Annotated[Literal["higher", "lower"], Word] = "higher"
    control: Number | list[Number] | None = None
    treatment: Number | list[Number] | None = None
    effect: Number | None = None
    odds_ratio: Annotated[Number, Field(gt=0)] | None = None
    sd: Annotated[Number, Field(gt=0)] | None = None
    sd_treatment: Annotated[Number, Field(gt=0)] | None = None
    baseline_correlation: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    levels: Annotated[list[Label], Field(min_length=2, max_length=MAX_LEVELS)] | None = None
    responder: Label | None = None
    required: bool = False
    tested_on: Annotated[Literal["value", "response"], Word] = "value"
    margin: Annotated[Number, Field(ge=0)] = 0
    column: Text | None = None
    where: Where | None = None
    baseline: Text | Baseline | None = None
    change: Annotated[Literal["difference", "percent"], Word] | None = None
    covariates: Names = []
    transform: Annotated[Literal["log", "box-cox"], Word] | None = None

    @property
    def sign(self) -> int:
        return 1 if self.better == "higher" else -1

    @property
    def adjusted_for(self) -> list[str]:
        """The names of its baseline and covariates, as a reader is told them."""
        baseline = f"baseline {self.name}" if isinstance(self.baseline, Baseline) else self.baseline
        return list(dict.fromkeys([baseline, *self.covariates] if baseline else self.covariates))


class Pilot(_Keys):
    """Patients in a file: the keys of `pilot` and of `data`."""

    file: Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value)] | None = None
    id: Text | None = None
    where: Where | None = None
    missing: list[Label] | dict[str, list[Label]] | None = None
    arm: Text | None = None
    treated: Label | list[Label] | dict[str, Label | list[Label]] | None = None
    control: Label | None = None
    blinded: bool = False
    sheet: Label | None = None
    categorical: Names = []
    decimal: Literal[".", ","] | None = None
    sha256: str | None = None


class Study(_Keys):
    """A checked study. Get one from `load_study`; its attributes are the study file's keys."""

    title: Text = "Trial design"
    endpoint: Annotated[Literal["co-primary", "multiple-primary", "composite"], Word]
    outcomes: Annotated[list[Outcome], Field(max_length=MAX_OUTCOMES)] = []
    correlation: Correlation | list[list[Correlation]] | None = None
    correlation_scale: Annotated[Literal["latent", "observed"], Word] = "latent"
    alpha: Annotated[Number, Field(ge=1e-8, lt=0.5)] = 0.025
    sided: Literal[1, 2] = 1
    power: Annotated[Number, Field(gt=0, le=0.99999)] = 0.8
    controls_per_treated: Annotated[Number, Field(ge=0.02, le=50)] = 1
    allocation: Annotated[str, Field(pattern=r"^\d+(\.\d+)?:\d+(\.\d+)?$")] | None = None
    doses: Annotated[dict[Text, Annotated[Number, Field(ge=0)]], Field(min_length=1, max_length=MAX_DOSES)] | None = (
        None
    )
    dropout: Share | Dropout = 0
    dropout_counts_as: Annotated[Literal["missing", "non-response"], Word] = "missing"
    method: Annotated[Method, Word] = "latent"
    approximation: Annotated[Literal["finite", "large-sample"], Word] = "finite"
    multiplicity: Annotated[Multiplicity, Word] = "bonferroni"
    at_least: Annotated[Whole, Field(ge=1)] | None = None
    risk_difference: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    variance: Annotated[Number, Field(gt=0)] | None = None
    margin: Annotated[Number, Field(ge=0, lt=1)] = 0
    pilot: Pilot | None = None
    data: Pilot | None = None
    vary: dict[str, Any] | None = None
    seed: Annotated[Whole, Field(ge=0)] = DEFAULT_SEED
    replicates: Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)] = 1000

    _folder: Path = PrivateAttr(default_factory=Path)  # where the pilot's file name starts from
    _frame: Any = PrivateAttr(None)  # a DataFrame that stands in for the pilot's file
    _data_frame: Any = PrivateAttr(None)  # and one for the finished trial's

    @property
    def stated_level(self) -> float:
        """`alpha` as the study means it, one-sided or two-sided."""
        return self.alpha if "alpha" in self.model_fields_set else self.alpha * self.sided

    @property
    def level(self) -> float:
        """The one-sided level."""
        return self.stated_level / self.sided

    @property
    def ratio(self) -> float:
        """Controls for each treated patient; with doses, for each patient on one dose."""
        if self.allocation is None:
            return self.controls_per_treated
        treated, controls = self.allocation.split(":")
        return float(controls) / float(treated)

    @property
    def lost(self) -> tuple[float, float]:
        """The shares of the controls and of the treated who drop out."""
        if isinstance(self.dropout, Dropout):
            return self.dropout.control, self.dropout.treatment
        return self.dropout, self.dropout

    def stated(self) -> dict[str, Any]:
        """The keys that were given, as plain data."""
        return self.model_dump(exclude_unset=True, exclude_none=True)


_PROPORTION = "Write it as a proportion"
_REMEDIES = {
    "power": f"{_PROPORTION} below 1, such as 0.8 for 80%.",
    "alpha": f"{_PROPORTION}, one-sided, such as 0.025.",
    "dropout": f"{_PROPORTION}, such as 0.1 for 10%.",
    "risk_difference": f"{_PROPORTION}, such as 0.15 for 15 points.",
    "margin": "Give the loss that is still acceptable as a positive number; a risk difference is a proportion.",
    "controls_per_treated": "Give one number, not a ratio: 2 for two controls to each treated, 0.5 for the reverse.",
    "correlation": "Give one number from -1 to 1 for every pair, or the full matrix as a list of rows.",
    "outcomes": f"List up to {MAX_OUTCOMES} outcomes, each like {{name: Pain, type: continuous, effect: 5, sd: 20}}.",
    "levels": f"List from 2 to {MAX_LEVELS} labels, lowest first; treat a longer scale as continuous.",
    "pilot": "Give it like {file: pilot.csv, arm: Group, treated: T}.",
    "endpoint": "Choose co-primary, multiple-primary or composite.",
    "type": "Choose continuous, ordinal or binary.",
    "vary": "Give it like {Pain.sd: [18, 22], correlation: [0, 0.5]}.",
}


def brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _explain(failure: ValidationError, data: dict[str, Any]) -> str:
    """One message from pydantic's list. A mistyped key comes first, as it explains any missing one."""
    error = min(failure.errors(), key=lambda e: (e["type"] != "extra_forbidden", e["type"].endswith("_type")))
    path, kind, where = error["loc"], error["type"], ""
    owner: type[_Keys] = Study
    if len(path) > 2 and path[0] == "outcomes" and isinstance(path[1], int):
        name = data["outcomes"][path[1]].get("name")
        owner, where, path = Outcome, f"outcome {brief(name) if name else path[1] + 1}: ", path[2:]
    elif len(path) > 1 and path[0] == "pilot":
        owner, where, path = Pilot, "pilot: ", path[1:]
    key, remedy = path[0], _REMEDIES.get(str(path[0]), "")
    if kind in ("extra_forbidden", "invalid_key"):
        hint = "Write decimals with a point." if str(key).isdigit() else nearest(key, owner.model_fields)
        return f"{where}unknown key {brief(key)}. {hint}"
    if kind == "missing":
        return f"{where}{key} is missing. {remedy or 'Add it.'}"
    if kind == "literal_error":
        choices = [choice.strip(" '") for choice in error["ctx"]["expected"].replace(" or ", ", ").split(", ")]
        return f"{where}{key}: {brief(error['input'])} is not a choice. {nearest(error['input'], choices)}"
    if kind == "too_short":
        return f"{where}{key}: {brief(error['input'])} is too short. {remedy or 'Fill it in.'}"
    if kind == "too_long":
        return f"{where}{key}: {len(error['input'])} is over the limit of {error['ctx']['max_length']}. {remedy}"
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    reason = "must be a set of keys" if kind == "model_type" else reason.split(", unable")[0]
    if kind == "float_parsing" and "," in str(error["input"]):
        remedy = "Write decimals with a point."
    return f"{where}{key}: {brief(error['input'])} {reason}. {remedy}".strip()


def _without_blanks(data: Any) -> Any:
    """A key left empty takes its default."""
    if isinstance(data, dict):
        return {key: _without_blanks(value) for key, value in data.items() if value is not None}
    if isinstance(data, list | tuple):
        return [_without_blanks(item) for item in data]
    return data.tolist() if hasattr(data, "tolist") else data


def validate(data: dict[str, Any]) -> Study:
    data = _without_blanks(data)
    try:
        return Study.model_validate(data)
    except ValidationError as failure:
        raise StudyError(_explain(failure, data)) from None
