"""The paper's conclusions about composites, each put to the test of this run."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .scenarios import KEYS, STRENGTH, all_drive, one_correlation

NEAR = 0.05  # a share within this of the paper's agrees with it
DEPENDS = 0.15  # a size depends on something that moves it by more than this share
LITTLE = 0.15  # of a saving

_VERDICTS = ("holds", "undecided", "does not hold", "not run")
_RANGE = "On values that fit as well"


class Finding(NamedTuple):
    """One of the paper's claims, and our figure for it."""

    claim: str
    value: float  # NaN if none of its scenarios was run
    wording: str  # a format for the value
    low: float = -np.inf  # the claim holds for values from here
    high: float = np.inf  # to here


def _near(claim: str, value: float, wording: str, low: float, high: float | None = None) -> Finding:
    """The paper gives a share, or a range of them, which fills the claim's braces."""
    stated = f"{low:.0%}" if high is None else f"{100 * low:.0f} to {high:.0%}"
    return Finding(claim.format(stated), value, wording, low - NEAR, (high or low) + NEAR)


def _saves(claim: str, rows: pd.DataFrame, low: float, high: float | None = None) -> Finding:
    return _near(claim, rows.saving.median(), "{:.0%} saved", low, high)


def _spread(sizes: pd.DataFrame, over: str) -> float:
    """The median, over scenarios that differ only in this, of the largest size divided by the smallest."""
    groups = sizes.groupby([key for key in KEYS if key != over]).latent
    ratios = groups.max() / groups.min()
    return ratios[groups.size() > 1].median()


def _ratio(top: pd.DataFrame, bottom: pd.DataFrame, column: str, on: list[str]) -> float:
    both = top.merge(bottom, on=on, suffixes=("_top", "_bottom"))
    return (both[f"{column}_top"] / both[f"{column}_bottom"]).median()


def _on_structure(sizes: pd.DataFrame) -> Iterator[Finding]:
    wording = "{:.2f}-fold from smallest to largest"
    by_drivers = _spread(sizes, "drivers")
    yield Finding("The size depends on which components drive response.", by_drivers, wording, low=1 + DEPENDS)
    by_effects = _spread(sizes, "effects")
    yield Finding("It hardly depends on how the effect is shared out.", by_effects, wording, high=1 + DEPENDS)


def _on_three_components(even: pd.DataFrame) -> Iterator[Finding]:
    three = all_drive(even[even.components == 3])
    correlated = three[three.strength > 0]
    independent = three[three.strength == 0]
    wording = "correlation multiplies it by {:.2f}"
    latent = _ratio(correlated, independent, "latent", ["risk_difference"])
    yield Finding("The latent size is largest with no correlation.", latent, wording, high=1)
    standard = _ratio(correlated, independent, "standard", ["risk_difference"])
    yield Finding("The binary size grows with correlation.", standard, wording, low=1)

    yield _saves("Three uncorrelated drivers save {} of patients.", independent, 0.18, 0.77)
    yield _saves("Three correlated drivers save {}.", correlated, 0.8, 0.9)
    two = even[even.drivers == "Y1 Y3"]
    yield _saves("Y1 and Y3 at low correlation save about {}.", two[two.strength == STRENGTH["L"]], 0.77)
    binary = even[even.drivers == "Y3"]
    yield _saves("A binary driver with no correlation saves nothing.", binary[binary.strength == 0], 0)
    yield _saves("A binary driver with high correlation saves about {}.", binary[binary.strength == STRENGTH["H"]], 0.6)


def _on_four_components(even: pd.DataFrame) -> Iterator[Finding]:
    three = all_drive(even[even.components == 3])
    four = all_drive(even[even.components == 4])
    yield _saves("Four uncorrelated drivers save about {}.", four[four.strength == 0], 0.8)
    yield _saves("Four correlated drivers save about {}.", four[four.strength > 0], 0.94)

    alike = ["strength", "risk_difference"]
    cut = 1 - _ratio(four, three, "latent", alike)
    yield _near("A second continuous driver cuts the size by {}.", cut, "cut by {:.0%}", 0.46, 0.58)
    remains = _ratio(even[even.drivers == "Y1 Y2 Y4"], four, "saving", alike)
    claim = "Little of the saving is owed to the ordinal component."
    yield Finding(claim, remains, "{:.0%} of it remains without", low=1 - LITTLE)


def findings(sizes: pd.DataFrame, target: float, at_printed: float, from_pilots: float = np.nan) -> list[Finding]:
    """Our figures are medians over the possible scenarios that a claim is about.

    `at_printed` and `from_pilots` are median powers: at the printed sizes, and at those that pilots give.
    """
    sizes = sizes[sizes.possible]
    sizes = sizes.assign(saving=1 - sizes.latent / sizes.standard)
    even = one_correlation(sizes[sizes.effects == "equal"])
    return [
        *_on_structure(sizes),
        *_on_three_components(even),
        *_on_four_components(even),
        Finding("The printed sizes give the target power.", at_printed, "{:.0%} power", low=target - NEAR),
        Finding("Sizing from a pilot's variance gives the target power.", from_pilots, "{:.0%} power", target - NEAR),
    ]


def _verdict(finding: Finding, values: np.ndarray) -> str:
    """Values between two that were tried fit as well, so a claim that lies between them is not refuted."""
    if np.isnan(finding.value):
        return "not run"
    if finding.low <= np.nanmin(values) and np.nanmax(values) <= finding.high:
        return "holds"
    is_outside = values.max() < finding.low or values.min() > finding.high  # False unless every set was tried
    return "does not hold" if is_outside else "undecided"


def _row(finding: Finding, *others: Finding) -> tuple[str, str, str, str]:
    values = np.array([one.value for one in (finding, *others)], float)
    number = re.sub(r".*(\{.*\}).*", r"\1", finding.wording)
    span = "–" if np.isnan(values).any() else f"{number.format(values.min())} to {number.format(values.max())}"
    found = "–" if np.isnan(finding.value) else finding.wording.format(finding.value)
    return finding.claim, found, span, _verdict(finding, values)


def table(found: list[Finding], others: Sequence[list[Finding]] = ()) -> pd.DataFrame:
    """Each claim's verdict, with those that hold first. `others` are the findings on values that fit as well."""
    rows = sorted(map(_row, found, *others), key=lambda row: _VERDICTS.index(row[-1]))
    frame = pd.DataFrame(rows, columns=["The paper concludes", "This run finds", _RANGE, "Verdict"])
    return frame if others else frame.drop(columns=_RANGE)
