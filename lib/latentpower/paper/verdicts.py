"""The paper's conclusions about composites, each put to the test of this run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .composite import DRIVERS, CompositeStudy

Finding = tuple[str, float, str, bool]  # the claim, our figure, how to say it, and whether the claim holds


def _findings(study: CompositeStudy) -> Iterator[Finding]:
    sizes = study.sizes[study.sizes.possible]
    sizes = sizes.assign(saving=1 - sizes.latent / sizes.standard, strength=sizes.correlation.str[0])
    even = sizes[(sizes.effects == "equal") & (sizes.correlation.map(lambda pattern: len(set(pattern))) == 1)]
    three, four = (even[(even.components == count) & (even.drivers == DRIVERS[count][0])] for count in (3, 4))

    def spread(over: str) -> float:
        """The median, over scenarios that differ only in this, of the largest size divided by the smallest."""
        held = [key for key in ("components", "drivers", "effects", "correlation", "risk_difference") if key != over]
        groups = sizes.groupby(held).latent
        return (groups.max() / groups.min())[groups.size() > 1].median()

    def ratio(first: pd.DataFrame, second: pd.DataFrame, column: str, on: list[str]) -> Any:
        both = first.merge(second, on=on)
        return (both[f"{column}_x"] / both[f"{column}_y"]).median()

    value = spread("drivers")
    yield (
        "The size depends on which components drive response.",
        value,
        "{:.2f}-fold from smallest to largest",
        value > 1.15,
    )
    value = spread("effects")
    yield (
        "It hardly depends on how the effect is shared out.",
        value,
        "{:.2f}-fold from smallest to largest",
        value <= 1.15,
    )
    correlated, independent = three[three.strength != "0"], three[three.strength == "0"]
    value = ratio(correlated, independent, "latent", ["risk_difference"])
    yield "The latent size is largest with no correlation.", value, "correlation multiplies it by {:.2f}", value < 1
    value = ratio(correlated, independent, "standard", ["risk_difference"])
    yield "The binary size grows with correlation.", value, "correlation multiplies it by {:.2f}", value > 1
    binary = even[even.drivers == "Y3"]
    savings = [
        ("Three uncorrelated drivers save 18 to 77% of patients.", independent, 0.18, 0.77),
        ("Three correlated drivers save 80 to 90%.", correlated, 0.8, 0.9),
        (
            "Y1 and Y3 at low correlation save about 77%.",
            even[(even.drivers == "Y1 Y3") & (even.strength == "L")],
            0.77,
            0.77,
        ),
        ("A binary driver with no correlation saves nothing.", binary[binary.strength == "0"], 0, 0),
        ("A binary driver with high correlation saves about 60%.", binary[binary.strength == "H"], 0.6, 0.6),
        ("Four uncorrelated drivers save about 80%.", four[four.strength == "0"], 0.8, 0.8),
        ("Four correlated drivers save about 94%.", four[four.strength != "0"], 0.94, 0.94),
    ]
    for claim, rows, low, high in savings:
        value = rows.saving.median()
        yield claim, value, "{:.0%} saved", low - 0.05 <= value <= high + 0.05
    value = 1 - ratio(four, three, "latent", ["strength", "risk_difference"])
    yield "A second continuous driver cuts the size by 46 to 58%.", value, "cut by {:.0%}", 0.41 <= value <= 0.63
    without = even[even.drivers == "Y1 Y2 Y4"]
    value = ratio(without, four, "saving", ["strength", "risk_difference"])
    yield "Little of the saving is owed to the ordinal component.", value, "{:.0%} of it remains without", value >= 0.85
    target = study.settings.power
    value = study.power_checks.power_printed.median()
    yield "The printed sizes give the target power.", value, "{:.0%} simulated power", value >= target - 0.05
    value = study.empirical_power.power.median()
    yield "Sizing from a pilot's variance gives it.", value, "{:.0%} simulated power", value >= target - 0.05


def verdicts(study: CompositeStudy) -> pd.DataFrame:
    """Our figures are medians over the possible scenarios that a claim is about."""
    rows = [
        (claim, "–", "not run")
        if np.isnan(value)
        else (claim, words.format(value), "holds" if holds else "does not hold")
        for claim, value, words, holds in _findings(study)
    ]
    return pd.DataFrame(rows, columns=["The paper concludes", "This run finds", "Verdict"])
