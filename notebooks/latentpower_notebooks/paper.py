"""What the paper prints, our values beside it, and the kinds of parameter that its notebooks share."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import pandas as pd
from pydantic import Field

from latentpower.notebook import page
from latentpower.resources import DATA
from latentpower.study.schema import MAX_REPLICATES, Number

Share = Annotated[Number, Field(gt=0, lt=1)]
Replicates = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]
Seed = Annotated[int, Field(ge=0)]

_REPORTS = {"muse": "MUSE report", "simulations": "Simulation report"}


def printed(table: str) -> pd.DataFrame:
    """One of the tables in data/paper."""
    return pd.read_csv(DATA / "paper" / f"{table}.csv", dtype={"correlation": str})


def show_index(report: str) -> None:
    """Where each of the paper's figures and tables has its counterpart, as seen from this report."""
    items = printed("contents")
    reports = items.report.map(_REPORTS | {report: "This report"})
    shown = pd.DataFrame({"In the paper": items["item"], "Shows": items.shows, "Where": reports + ": " + items.section})
    page.table("index", shown, "Where each of the paper's figures and tables has its counterpart.")


def beside(ours: pd.Series, theirs: pd.Series, form: str = "{:,.0f}") -> list[str]:
    """Our values, each followed by the paper's in brackets."""

    def text(value: float) -> str:
        return "–" if pd.isna(value) else form.format(value)

    return [f"{text(first)} ({text(second)})" for first, second in zip(ours, theirs, strict=True)]


def with_printed(table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
    """The named columns, retitled. One that has a namesake ending in ` printed` gets its values in brackets."""
    shown = {}
    for key, title in titles.items():
        if f"{key} printed" in table:
            form = "{:.2f}" if "power" in key else "{:,.0f}"
            shown[title] = beside(table[key], table[f"{key} printed"], form)
        else:
            shown[title] = table[key]
    return pd.DataFrame(shown).replace(r"^100\.00", ">99.99", regex=True)


def count_equal(table: pd.DataFrame, columns: Sequence[str]) -> tuple[int, int]:
    """How many values in these columns equal the printed ones, and how many are printed."""
    theirs = table[[f"{column} printed" for column in columns]]
    equal = table[list(columns)].to_numpy(float) == theirs.to_numpy(float)
    return int(equal.sum()), int(theirs.notna().to_numpy().sum())


def agreement(table: pd.DataFrame, columns: Sequence[str]) -> str:
    """That count, as a sentence."""
    equal, total = count_equal(table, columns)
    if not total:
        return "The paper prints no sizes for these rows."
    return f"{equal} of the {total} sizes that the paper prints for these rows equal ours."


def typical(values: pd.Series, form: str = "{:.2f}") -> str:
    """The median, with the range."""
    values = values.dropna()
    if values.empty:
        return "not available for these scenarios"
    return f"{form.format(values.median())} (range {form.format(values.min())} to {form.format(values.max())})"
