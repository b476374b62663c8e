"""The figures of the report on a finished trial. None has a mark for a single patient."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.model.normal import Array
from ..data.trial_data import TrialData
from ..study.checks import responding
from ..study.description import criteria_on
from ..wording import short
from . import plots

_BINS = 14
_ROUND = [1, 2, 5, 10]
_TAILS = (0.01, 0.99)  # the end bars take in the values beyond these quantiles


def _rows(title: str, label: str, names: Sequence[str]) -> tuple[Figure, Any]:
    figure, axes = plots.panel(title, label, height=1.1 + 0.27 * len(names))
    axes.set_yticks(range(len(names)), [short(name, 24) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=_ROUND))
    axes.grid(axis="y", visible=False)
    return figure, axes


@plots.style()
def responders(counts: Sequence[tuple[str, int, int, bool]]) -> Figure:
    """A bar for each name, with its responders, its patients and whether they are controls."""
    names, responded, patients, are_controls = zip(*counts, strict=True)
    figure, axes = _rows("Responders", "Share of patients", names)
    shares = np.divide(responded, np.maximum(patients, 1))
    colours = np.where(are_controls, plots.ARM_COLOURS["Control"], plots.ARM_COLOURS["Treated"])
    axes.bar_label(axes.barh(range(len(names)), shares, 0.7, color=colours), map("{:.1%}".format, shares), padding=3)
    axes.set_xlim(0, 1.25 * shares.max() or 1)
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(1, axes.get_xlim()[1])])
    plots.as_percent(axes.xaxis)
    return figure


@plots.style()
def intervals(title: str, label: str, tests: Mapping[str, dict[str, Any]], unit: float) -> Figure:
    """Estimates on one scale, each against its own null value. Those that are significant are blue and filled."""
    figure, axes = _rows(short(title, 34), label, list(tests))
    for place, test in enumerate(tests.values()):
        colour, fill = (plots.BLUE, "full") if test["significant"] else (plots.GREY, "none")
        axes.plot(unit * np.array([test["low"], test["high"]], float), [place] * 2, color=colour, linewidth=2.2)
        axes.plot(unit * test["estimate"], place, "o", color=colour, fillstyle=fill, markersize=7)
        axes.vlines(-unit * test["margin"], place - 0.6, place + 0.6, color="black", linewidth=1)
    return figure


def _binned(values: Array, threshold: float) -> tuple[Array, Array]:
    """Each value's bin, and the bins' edges. A bin holds its lower edge, and one starts at the threshold."""
    ends = np.nanquantile(values, _TAILS)
    ends = np.append(ends if np.ptp(ends) else np.nanquantile(values, (0, 1)), threshold)
    locator = MaxNLocator(_BINS, integer=not np.any(values % 1 > 0), steps=_ROUND)
    step = np.diff(locator.tick_values(ends.min(), ends.max()))[0]
    first, last = (np.array([ends.min(), ends.max()]) - threshold) // step
    bins = np.floor((values - threshold) / step + 1e-9).clip(first, last) - first
    return bins, threshold + step * np.arange(first, last + 2)


@plots.style()
def distribution(sample: TrialData, k: int, arms: Sequence[str], label: str) -> Figure:
    """An outcome in each arm, with the values that meet its criterion, if it has just one, in full colour."""
    outcome = sample.study.outcomes[k]
    values = sample.recorded[k]
    criteria = criteria_on(sample.study, outcome)
    has_threshold = len(criteria) == 1
    figure, axes = plots.panel(short(outcome.name, 34), label, height=1.1 + 0.62 * len(arms))
    if levels := sample.levels[k]:
        edges = np.arange(len(levels) + 1) - 0.5
        bins = values
        met = responding(outcome, levels, criteria[0]) if has_threshold else np.ones(len(levels), bool)
        every = 1 + len(levels) // 9
        axes.set_xticks(
            range(0, len(levels), every), [short(one, 48 * every // len(levels)) for one in levels[::every]]
        )
    else:
        benefits = outcome.sign * values
        threshold = outcome.sign * float(criteria[0].value) if has_threshold else np.floor(np.nanmedian(benefits))  # type: ignore[arg-type]
        bins, edges = _binned(benefits, threshold)
        met = (edges[:-1] >= threshold) | (not has_threshold)
        edges = outcome.sign * edges
    counts = np.array([(bins[sample.arm == arm, None] == np.arange(len(met))).sum(axis=0) for arm in range(len(arms))])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    for arm, heights in enumerate(0.88 * shares / shares.max()):
        colour = plots.ARM_COLOURS["Treated" if arm else "Control"]
        colours = [(colour, 1 if meets else 0.35) for meets in met]
        axes.bar(edges[:-1], heights, np.diff(edges), bottom=-arm, align="edge", color=colours)
    axes.vlines(edges[1:-1][np.diff(met)], 1 - len(arms), 1, color="black", linewidth=1.2)
    axes.set_yticks(0.4 - np.arange(len(arms)), [short(name, 14) for name in arms])
    axes.grid(visible=False)
    return figure
