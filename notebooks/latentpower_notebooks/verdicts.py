"""The paper's conclusions about composites, each put to the test of this run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .composite import KEYS, STRENGTH, CompositeStudy, all_drive, one_correlation

NEAR = 0.05  # a share within this of the paper's agrees with it
DEPENDS = 0.15  # a size depends on something that moves it by more than this share
LITTLE = 0.15  # of a saving


class Finding(NamedTuple):
    claim: str
    value: float  # NaN if none of its scenarios was run
    wording: str  # a format for the value
    holds: bool


def _near(claim: str, value: float, wording: str, low: float, high: float | None = None) -> Finding:
    """The paper gives a share, or a range of them, which fills the claim's braces."""
    if high is None:
        return Finding(claim.format(f"{low:.0%}"), value, wording, abs(value - low) <= NEAR)
    return Finding(claim.format(f"{100 * low:.0f} to {high:.0%}"), value, wording, low - NEAR <= value <= high + NEAR)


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
    yield Finding("The size depends on which components drive response.", by_drivers, wording, by_drivers > 1 + DEPENDS)
    by_effects = _spread(sizes, "effects")
    yield Finding("It hardly depends on how the effect is shared out.", by_effects, wording, by_effects <= 1 + DEPENDS)


def _on_three_components(even: pd.DataFrame) -> Iterator[Finding]:
    three = all_drive(even[even.components == 3])
    correlated = three[three.strength > 0]
    independent = three[three.strength == 0]
    wording = "correlation multiplies it by {:.2f}"
    latent = _ratio(correlated, independent, "latent", ["risk_difference"])
    yield Finding("The latent size is largest with no correlation.", latent, wording, latent < 1)
    standard = _ratio(correlated, independent, "standard", ["risk_difference"])
    yield Finding("The binary size grows with correlation.", standard, wording, standard > 1)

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
    yield Finding(claim, remains, "{:.0%} of it remains without", remains >= 1 - LITTLE)


def _on_power(study: CompositeStudy) -> Iterator[Finding]:
    enough = study.settings.power - NEAR
    wording = "{:.0%} simulated power"
    at_printed = study.power_checks.power_printed.median()
    yield Finding("The printed sizes give the target power.", at_printed, wording, at_printed >= enough)
    from_pilots = study.empirical_power.power.median()
    yield Finding("Sizing from a pilot's variance gives the target power.", from_pilots, wording, from_pilots >= enough)


def _row(finding: Finding) -> tuple[str, str, str]:
    if np.isnan(finding.value):
        return finding.claim, "–", "not run"
    return finding.claim, finding.wording.format(finding.value), "holds" if finding.holds else "does not hold"


def verdicts(study: CompositeStudy) -> pd.DataFrame:
    """Those that hold come first. Our figures are medians over the possible scenarios that a claim is about."""
    sizes = study.sizes[study.sizes.possible]
    sizes = sizes.assign(saving=1 - sizes.latent / sizes.standard)
    even = one_correlation(sizes[sizes.effects == "equal"])
    findings = [*_on_structure(sizes), *_on_three_components(even), *_on_four_components(even), *_on_power(study)]
    findings.sort(key=lambda finding: (np.isnan(finding.value), not finding.holds))
    return pd.DataFrame(map(_row, findings), columns=["The paper concludes", "This run finds", "Verdict"])
