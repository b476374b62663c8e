"""Baselines and covariates as rows of the design matrix."""

import re
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..core.model.normal import Array
from ..core.model.parameters import independent
from ..errors import StudyError, brief
from ..study.checks import refuse
from ..study.numerals import label_key, tidy
from ..study.schema import Outcome
from ..study.transforms import Transform
from .cells import Column
from .headings import Kind, kind_of
from .labels import word_key

MAX_COVARIATE_TERMS = 60
_WITH_UNIT = r"[<>≤≥~=$€£ ]{0,3}[-+−]?\d[\d.,]{0,20}( ?[^\d\s.,+–-]\D{0,20}[23]?)?"
_DATE_OR_TIME = r"\d{1,4}[-/.](\d\d?|[a-z]{3})[-/.]\d{1,4}.*|\d\d[a-z]{3}\d{2,4}|\d+:\d\d.*"
_MEASUREMENT = re.compile(f"{_WITH_UNIT}|{_DATE_OR_TIME}")
_FEWEST_MEASUREMENTS = 6  # distinct numbers; fewer, such as 10 mg and 20 mg, are categories
_MOST_BANDS = 12  # a continuous outcome's baseline with this many distinct numbers in its text is not grouped
_MOST_CODES = 20  # distinct numbers; a text column with more is likelier a measurement, such as age
_COLLINEAR = 1e-10  # for each patient, the smallest eigenvalue of x'x that is not 0


@dataclass(frozen=True)
class Covariate:
    """A column that an outcome is adjusted for."""

    name: str  # as a reader is told it
    column: Column  # by patient
    is_baseline: bool = False


@dataclass(frozen=True)
class Block:
    """One covariate's terms."""

    covariate: Covariate
    terms: list[str]
    values: Array  # (terms, patients)
    categorical: bool

    @property
    def described(self) -> str:
        """How it enters the model, as a sentence."""
        how = f"{len(set(self.covariate.column.as_labels().keys))} categories" if self.categorical else "a slope"
        return f"The covariate {self.covariate.name} enters as {how}."

    def varying(self, seen: Array) -> Array:
        """Which terms are needed among these patients. A category in which none has the outcome needs no term."""
        return independent(self.values, seen)

    def beyond(self, strata: list["Block"]) -> "Block":
        """Without the terms that the strata already fix."""
        own = independent(np.vstack([*(block.values for block in strata), self.values]))[-len(self.terms) :]
        return replace(self, terms=list(compress(self.terms, own)), values=self.values[own])

    def on_scale(self, transform: Transform) -> "Block":
        """A baseline is the same measure as its outcome, so it goes on the same scale if it can."""
        if transform.power is None or self.categorical or not (self.values > 0).all():
            return self
        if transform.shift:  # the outcome is a per cent change, and the baseline is not
            transform = Transform(transform.power)
        scale = "log" if transform.power == 0 else "Box-Cox"
        return replace(self, terms=[f"{scale} {self.terms[0]}"], values=transform(self.values))

    def standardised(self) -> "Block":
        """With each term centred and scaled."""
        varies = np.ptp(self.values, axis=1) > 0
        spread = np.where(varies, self.values.std(axis=1), np.inf)
        centred = self.values - self.values.mean(axis=1, keepdims=True)
        return replace(self, values=centred / spread[:, None])

    def same_as(self, other: "Block") -> bool:
        """Whether two outcomes can share it."""
        same_column = self.covariate.column.name == other.covariate.column.name
        return same_column and np.array_equal(self.values, other.values)


def _is_declared(column: Column) -> bool:
    """Whether the file's value labels, or the DataFrame's categories, cover every cell."""
    declared = {label_key(code) for code in (*column.labels, *column.categories)}
    return bool(declared) and set(column.keys) <= declared


def _is_quantity(column: Column, of_continuous: bool) -> bool:
    """Whether the cells are meant as numbers, even if they are written as 57% or 57 kg."""
    if column.looks_numeric and not column.in_per_cent:
        return True
    column.require_timeless()
    texts = [tidy(cell) for cell in column.cells]
    is_mostly_measured = sum(bool(_MEASUREMENT.fullmatch(text)) for text in texts) > len(texts) / 2
    numbers = len({re.sub(r"\D", "", text) for text in texts})
    if of_continuous:
        return is_mostly_measured or numbers >= _MOST_BANDS
    return is_mostly_measured and numbers >= _FEWEST_MEASUREMENTS


def _is_code(column: Column) -> bool:
    """Whether numbers are labels: SAS's character variables, and their like. One that may be gets a warning."""
    is_site = kind_of(column.name) == Kind.SITE
    written = column.table.cells[column.name].dropna()
    is_text = column.table.typed and not column.is_numeric
    is_text = is_text and all(isinstance(cell, str | bytes) and (cell.isdigit() or not cell) for cell in written)
    if is_text and (is_site or len(column.cells) <= _MOST_CODES):
        return True
    is_padded = any(re.fullmatch(r"0\d+", str(cell)) for cell in column.cells[:_MOST_CODES])
    is_labelled = len(set(column.keys) & set(map(label_key, column.labels))) > len(column.cells) / 2
    if (is_text or is_site or is_padded or is_labelled) and len(column.cells) > 2:
        column.table.notes.append(
            f"The {column.title} enters as one slope in its numbers. If they are only labels, list it under "
            f"`{column.role}.categorical`."
        )
    return False


def is_categorical(covariate: Covariate, outcome: Outcome, stated: set[str]) -> bool:
    """`stated` are the tidy names under `categorical`."""
    column = covariate.column
    if covariate.is_baseline and outcome.change:
        if tidy(column.name) in stated:
            raise refuse(
                outcome, f"change needs a baseline that is a number, but {brief(column.name)} is `categorical`."
            )
        return False
    if tidy(column.name) in stated or _is_declared(column):
        return True
    of_continuous = covariate.is_baseline and outcome.type == "continuous"
    return not _is_quantity(column, of_continuous) or (not covariate.is_baseline and _is_code(column))


def with_blank_as_no(column: Column) -> Column:
    """A flag that is Y or blank would otherwise be constant among the patients who have it."""
    which = np.where(column.filled, column.which, len(column.cells))
    return replace(column, cells=np.append(column.cells.astype(object), "No"), which=which)


def category_block(covariate: Covariate) -> Block:
    """A term for each category but the commonest."""
    column = covariate.column.as_labels()
    if any(damaged := ["\ufffd" in str(cell) for cell in column.cells]):
        problem = "has a letter in another encoding, and counts as a category of its own. Type it again."
        column.table.notes.append(f"The {column.refuse(damaged, problem)}")
    names = dict(zip(column.keys, column.names, strict=True))
    if len(names) > MAX_COVARIATE_TERMS:
        raise StudyError(f"{column.title} has {len(names)} categories. Group them, or omit it.")
    rows = {key: column.spread([own == key for own in column.keys]) for key in sorted(names, key=str)}
    by_size = sorted(rows, key=lambda key: -rows[key].sum())
    kept = by_size[1:] or by_size
    terms = [f"{covariate.name} = {names[key]}" for key in kept]
    return Block(covariate, terms, np.array([rows[key] for key in kept]), categorical=True)


def require_plain_numbers(column: Column) -> None:
    """Where every cell has a unit. One odd cell among numbers is refused when they are read."""
    if not column.looks_numeric and all(isinstance(word_key(cell), str) for cell in column.cells):
        column.require_timeless()
        raise column.refuse_entries(
            column.filled,
            f"is not a plain number. Remove its unit or, if the values are categories, list the column under "
            f"`{column.role}.categorical`.",
        )


def require_independent(blocks: list[Block], arms: Array, outcome: Outcome, seen: Array) -> None:
    """`arms` holds the intercept and a row for each treated arm; `seen` are the patients who have the outcome."""
    x = arms[:, seen]
    for block in blocks:
        varying = block.varying(seen)
        x = np.vstack([x, block.values[varying if varying.any() else ~varying][:, seen]])
        terms, patients = x.shape
        if patients > terms and np.linalg.matrix_rank(x @ x.T, tol=_COLLINEAR * patients, hermitian=True) < terms:
            raise refuse(
                outcome,
                f"the covariate {brief(block.covariate.name)} is constant, or collinear with the arm and the other "
                "covariates, among the patients who have this outcome. Leave it out.",
            )
