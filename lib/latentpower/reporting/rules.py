"""A study's rules said back as they were written, and its graph drawn."""

from collections.abc import Callable, Iterator
from itertools import groupby
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core.model.rules import Rule
from ..study.description import values_meeting
from ..study.hierarchy import names_of_tests, procedure_of, tests_of
from ..study.rules import Criterion, needs_baseline
from ..study.schema import Label, Study
from ..wording import short, stated
from . import plots
from .sentences import Sentences

WORDS = Sentences("rules")
_INDENT = "\N{EM SPACE}" * 2
_BEND = 0.18  # of an edge, so that two between the same tests stay apart

Leaf = Callable[[Any], str]


def criterion_words(study: Study, levels: list[list[Label]]) -> Leaf:
    """What puts a criterion into words, given each outcome's levels."""

    def words(criterion: Criterion) -> str:
        outcome = study.outcomes[criterion.outcome]
        if needs_baseline(study, criterion):
            return WORDS.change(outcome, criterion)
        return WORDS.criterion(outcome, values_meeting(study, levels[criterion.outcome], criterion))

    return words


def _bare(part: Any) -> Any:
    """A rule of one part is that part."""
    return _bare(part.parts[0]) if isinstance(part, Rule) and len(part.parts) == 1 else part


def _with_points(rule: Rule, texts: list[str]) -> list[str]:
    return list(map(WORDS.worth, texts, rule.points)) if rule.points else texts


def in_words(part: Any, leaf: Leaf, *, last: bool = True) -> str:
    """One clause. A rule within it is in brackets, unless it ends the sentence and cannot be misread."""
    if not isinstance(rule := _bare(part), Rule):
        return leaf(rule)
    parts = list(map(_bare, rule.parts))
    needs_all = rule.needed == len(parts) and not rule.points
    texts = [in_words(one, leaf, last=last and needs_all and one is parts[-1]) for one in parts]
    if needs_all:
        runs = groupby(zip(parts, texts, strict=True), key=lambda pair: isinstance(pair[0], Rule))
        text = WORDS.every([[text for _, text in run] for _, run in runs])
    else:
        text = WORDS.some(WORDS.heading(rule), _with_points(rule, texts))
    return text if last else f"({text})"


def _outline(part: Any, leaf: Leaf) -> Iterator[tuple[str, Any]]:
    """A line for the rule and for each part, indented as they are nested, each with that part."""
    rule = _bare(part)
    text = WORDS.heading(rule) + ":" if isinstance(rule, Rule) else leaf(rule)
    yield WORDS.named(getattr(part, "name", ""), text), part
    if isinstance(rule, Rule):
        own = [list(_outline(one, leaf)) for one in rule.parts]
        for first, lines in zip(_with_points(rule, [lines[0][0] for lines in own]), own, strict=True):
            yield from ((_INDENT + text, one) for text, one in [(first, lines[0][1]), *lines[1:]])


def outlines(study: Study, levels: list[list[Label]]) -> Iterator[tuple[str, Any]]:
    """The lines of every rule that is tested."""
    for test in tests_of(study):
        if test.rule:
            yield from _outline(test.rule, criterion_words(study, levels))


def graph_in_words(study: Study) -> str:
    """Exactly enough to be programmed from."""
    graph = procedure_of(study).graph
    assert graph is not None
    names = names_of_tests(study)
    first, *passed = (
        [WORDS.share(*pair) for pair in zip(names, row, strict=True) if pair[1]]
        for row in (graph.weights, *graph.edges)
    )
    return WORDS.graph(
        first, [WORDS.passes(name, shares) for name, shares in zip(names, passed, strict=True) if shares]
    )


@plots.style()
def graph_figure(study: Study) -> Figure:
    """The tests in a ring, each with its first level, and an arrow for each edge."""
    graph = procedure_of(study).graph
    assert graph is not None
    names = names_of_tests(study)
    figure, axes = plots.panel(width=4 + 0.35 * len(names), height=2 + 0.4 * len(names))
    axes.set(xlim=(-1.45, 1.45), ylim=(-1.3, 1.3))
    axes.set_axis_off()
    places = -np.exp(-2j * np.pi * (np.arange(len(names)) + 0.5 * (len(names) > 2)) / len(names))
    nodes = []
    for name, weight, place in zip(names, graph.weights, places, strict=True):
        box = {"boxstyle": "round,pad=0.5", "facecolor": "#dcecf7" if weight else "white", "edgecolor": plots.BLUE}
        label = f"{fill(short(name, 40), 14)}\n{stated(round(weight * study.alpha, 6))}"
        nodes.append(axes.text(place.real, place.imag, label, ha="center", va="center", bbox=box))
    for i, j in np.argwhere(graph.edges):
        ends = {"patchA": nodes[i].get_bbox_patch(), "patchB": nodes[j].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={_BEND}", "color": plots.GREY} | ends
        axes.annotate("", nodes[j].get_position(), nodes[i].get_position(), arrowprops=arrow)
        middle = places[i] + (places[j] - places[i]) * (0.45 - 0.5j * _BEND)
        white = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(middle.real, middle.imag, f"{graph.edges[i][j]:.3g}", ha="center", va="center", bbox=white)
    return figure
