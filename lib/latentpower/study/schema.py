"""The keys of a study file, and the values that each may take on its own."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..core.methods import METHODS
from ..errors import StudyError, brief  # noqa: F401
from . import values
from .documents import LARGEST
from .hints import explain
from .numerals import label_key, tidy  # noqa: F401
from .sources import Sources

MAX_OUTCOMES = 10
MAX_LEVELS = 20
MAX_DOSES = 4
MAX_RESPONSES = 40
MAX_REPLICATES = 10_000_000
DEFAULT_SEED = 20191211


def _word(value: Any) -> Any:
    return tidy(value).replace("_", "-").replace(" ", "-") if isinstance(value, str) else value


def _distinct_keys(value: Any) -> Any:
    """Two keys that differ only in case or spacing would name one thing, and one of the values would be lost."""
    if isinstance(value, dict) and len({tidy(key) for key in value}) < len(value):
        raise ValueError("names one thing twice")
    return value


def _file_name(value: Any) -> Any:
    return str(value) if isinstance(value, Path | int | float) else value


def _blank_values(where: Any) -> Any:
    """In a `where`, a key with no value selects the blank cells."""

    def blank(value: Any) -> Any:
        if isinstance(value, list):
            return ["" if item is None else item for item in value]
        return "" if value is None else value

    return {name: blank(value) for name, value in where.items()} if isinstance(where, dict) else where


def _codes(value: Any) -> Any:
    """One code needs no brackets, and YAML reads the code NULL as no value."""
    codes = values.as_list(value)
    return ["NULL" if code is None else code for code in codes] if isinstance(codes, list) else codes


def _variations(vary: Any) -> Any:
    """`--set vary.Pain.sd=null` removes a variation; a stray key stays."""
    if not isinstance(vary, dict):
        return values.resolved(vary)

    def is_assumption(key: str) -> bool:
        return key.startswith("correlation.") or key.split(".")[-1] in Study.model_fields | Outcome.model_fields

    return {key: _variations(value) for key, value in vary.items() if value is not None or not is_assumption(key)}


Number = Annotated[float, Field(allow_inf_nan=False, gt=-LARGEST, lt=LARGEST), BeforeValidator(values.number)]
Proportion = Annotated[Number, BeforeValidator(values.proportion)]
Whole = Annotated[int, BeforeValidator(values.number)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
Label = Annotated[int | float | str, BeforeValidator(values.label)]
Labels = Annotated[list[Label], Field(min_length=1)]
Text = Annotated[str, Field(min_length=1, max_length=500), BeforeValidator(values.text)]
Names = Annotated[list[Text], BeforeValidator(values.as_list)]
File = Annotated[str, BeforeValidator(_file_name)]
Word = BeforeValidator(_word)
Distinct = BeforeValidator(_distinct_keys)
Share = Annotated[Proportion, Field(ge=0, lt=1)]
Codes = Annotated[list[Label], BeforeValidator(_codes)]
Where = Annotated[dict[Text, Labels | Label], Distinct, BeforeValidator(_blank_values)]  # what each column must hold
Doses = Annotated[dict[Text, Annotated[Proportion, Field(ge=0)]], Field(min_length=1, max_length=MAX_DOSES), Distinct]
Weights = Annotated[dict[Text, Annotated[Proportion, Field(ge=0)]], Distinct]
if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[*METHODS]
Multiplicity = Literal["bonferroni", "holm", "hochberg", "max-t", "fixed-sequence", "none"]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, keys: Any) -> Any:
        """A key left empty takes its default. An unknown one stays, to be refused: in {sd: 2,9} it is the 9."""
        if not isinstance(keys, dict):
            return keys
        return {key: value for key, value in keys.items() if value is not None or key not in cls.model_fields}


class Baseline(_Keys):
    """A baseline that stands on another row of a long file."""

    column: Text | None = None
    where: Where | None = None

    @model_validator(mode="after")
    def _says_where(self) -> "Baseline":
        if self.column is None and not self.where:
            raise ValueError("must give its `column`, or with `where` its row")
        return self


class Dropout(_Keys):
    """The share of each arm that is lost."""

    control: Share
    treatment: Share


class AtBaseline(_Keys):
    """A continuous outcome's distribution at baseline."""

    mean: Number
    sd: Annotated[Number, Field(gt=0)]


class StatedGraph(_Keys):
    """Each test's first share of the level, and the part of its share that it passes on when it is significant."""

    weights: Weights
    edges: Annotated[dict[Text, Weights], Distinct] = {}


def _in_own_units(outcome: dict[str, Any], key: str, value: Any) -> Any:
    """An outcome's 40% is 0.4 where it is a probability, 40 where the outcome is a per cent change, or else refused."""
    kind = outcome.get("type")
    if isinstance(value, list):
        return [_in_own_units(outcome, key, item) for item in value]
    if key == "responder" and kind != "continuous":
        return value  # a level's label
    if (per_cent := values.percentage(value)) is None:
        return values.number(value) if key == "responder" and isinstance(value, str) else value
    if key == "margin" and (kind == "binary" or outcome.get("tested_on") == "response"):
        return values.proportion(value)
    if kind != "continuous":
        if key in ("control", "treatment"):
            return values.proportion(value)
        raise ValueError(
            "is no percentage: a discrete outcome's effect, and an ordinal's margin, are in latent SDs. Give the "
            "treated arm's probability as `treatment`, or a plain number"
        )
    if outcome.get("transform") and key.startswith("sd"):
        raise ValueError("is on the transformed scale, which has no per cent. Give a plain number, such as 0.4")
    if outcome.get("change") == "percent":
        return per_cent
    raise ValueError(
        f"is ambiguous, as the outcome is continuous. Give a plain number in its own units: `{key}: {per_cent:g}` if "
        "those are per cent. Only with a `pilot` or `data` can `change: percent` work them out from a `baseline`"
    )


class Outcome(_Keys):
    """One outcome's keys. Those that say what its numbers mean come first, as `_read_units` needs them."""

    name: Text
    type: Annotated[Literal["continuous", "ordinal", "binary"], Word]
    better: Annotated[Literal["higher", "lower"], Word] = "higher"
    tested_on: Annotated[Literal["value", "response"], Word] = "value"
    change: Annotated[Literal["difference", "percent"], Word] | None = None
    transform: Annotated[Literal["log", "box-cox"], Word] | None = None
    control: Number | list[Number] | None = None
    treatment: Number | list[Number] | None = None
    effect: Number | None = None
    odds_ratio: Annotated[Number, Field(gt=0)] | None = None
    sd: Annotated[Number, Field(gt=0)] | None = None
    sd_treatment: Annotated[Number, Field(gt=0)] | None = None
    step: Annotated[Number, Field(gt=0)] | None = None
    baseline_correlation: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    at_baseline: AtBaseline | list[Proportion] | None = None
    levels: Annotated[list[Label], Field(min_length=2, max_length=MAX_LEVELS)] | None = None
    responder: Label | None = None
    required: bool = False
    margin: Annotated[Number, Field(ge=0)] = 0
    file: File | None = None
    sheet: Label | None = None
    sha256: str | None = None
    column: Text | None = None
    where: Where | None = None
    baseline: Baseline | Text | None = None
    covariates: Names = []

    @field_validator(
        "control", "treatment", "effect", "sd", "sd_treatment", "step", "margin", "responder", mode="before"
    )
    @classmethod
    def _read_units(cls, value: Any, info: ValidationInfo) -> Any:
        return _in_own_units(info.data, str(info.field_name), value)

    @property
    def sign(self) -> int:
        """1 if higher is better, else -1."""
        return 1 if self.better == "higher" else -1

    @property
    def adjusted_for(self) -> list[str]:
        """The names of its baseline and covariates, as a reader is told them."""
        baseline = f"baseline {self.name}" if isinstance(self.baseline, Baseline) else self.baseline
        return list(dict.fromkeys([baseline, *self.covariates] if baseline else self.covariates))


class Pilot(_Keys):
    """Patients in a file: the keys of `pilot` and of `data`."""

    file: File | None = None
    id: Text | None = None
    where: Where | None = None
    missing: Codes | Annotated[dict[Text, Codes], Distinct] | None = None
    arm: Text | None = None
    treated: Labels | Annotated[dict[Text, Labels | Label], Distinct] | Label | None = None
    control: Label | None = None
    blinded: bool = False
    sheet: Label | None = None
    strata: Names = []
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
    alpha: Annotated[Proportion, Field(ge=1e-8, lt=0.5)] = 0.025
    sided: Annotated[Literal[1, 2], BeforeValidator(values.sides)] = 1
    power: Annotated[Proportion, Field(gt=0, le=0.99999)] = 0.8
    controls_per_treated: Annotated[Number, Field(ge=values.FEWEST_CONTROLS, le=values.MOST_CONTROLS)] = 1
    allocation: Annotated[str, BeforeValidator(values.allocation)] | None = None
    doses: Doses | None = None
    dropout: Share | Dropout = 0
    dropout_counts_as: Annotated[Literal["missing", "non-response"], Word] = "missing"
    method: Annotated[Method, Word] = "latent"
    approximation: Annotated[Literal["finite", "large-sample"], Word] = "finite"
    multiplicity: Annotated[Multiplicity, Word] = "bonferroni"
    proportions_test: Annotated[Literal["pooled", "continuity-corrected", "fisher"], Word] = "pooled"
    dose_analysis: Annotated[Literal["pairwise", "joint"], Word] = "pairwise"
    at_least: Annotated[Whole, Field(ge=1)] | None = None
    rule: Any = None  # see `rules`
    responses: Annotated[dict[Text, Any], Field(max_length=MAX_RESPONSES), Distinct] = {}
    primary: Annotated[Names, Field(min_length=1)] | None = None
    secondary: Names = []
    graph: StatedGraph | None = None
    success: Any = None
    control_response: Annotated[Proportion, Field(gt=0, lt=1)] | None = None
    risk_difference: Annotated[Proportion, Field(gt=-1, lt=1)] | None = None
    variance: Annotated[Number, Field(gt=0)] | None = None
    margin: Share = 0
    pilot: Pilot | None = None
    data: Pilot | None = None
    vary: Annotated[dict[str, Any], BeforeValidator(_variations)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = DEFAULT_SEED
    replicates: Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)] = 1000

    _sources: Sources = PrivateAttr(default_factory=Sources)
    _set_aside: tuple[str, ...] = PrivateAttr(default=())  # the secondary tests, in its `primary_part`

    def model_post_init(self, _: Any) -> None:
        """The default level follows `sided`, and still does not count as stated."""
        if "alpha" not in self.model_fields_set:
            self.__dict__["alpha"] = self.alpha * self.sided

    @property
    def sources(self) -> Sources:
        """Where its patients are."""
        return self._sources

    def reading(self, sources: Sources) -> "Study":
        """The same study, with its patients there."""
        study = self.model_copy()
        study._sources = sources
        return study

    @property
    def level(self) -> float:
        """The one-sided level."""
        return self.alpha / self.sided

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


_OWNERS: dict[str, type[BaseModel]] = {
    "": Study,
    "outcomes": Outcome,
    "baseline": Baseline,
    "dropout": Dropout,
    "at_baseline": AtBaseline,
    "graph": StatedGraph,
    "pilot": Pilot,
    "data": Pilot,
}


def validate(data: dict[str, Any]) -> Study:
    """The study whose keys are each acceptable on their own. `checks` looks at them together."""
    try:
        return Study.model_validate(data)
    except ValidationError as failure:
        raise StudyError(explain(failure, data, _OWNERS)) from None
