"""The parts of a comparison's report. Its sentences are in the template `compare.j2`."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentpower.notebook import page, plots
from latentpower.reporting.sentences import Sentences, paragraph

from .designs import Design, sizes
from .explanation import Explanation

WORDS = Sentences("compare")

_HEADINGS = {
    "design": "Design",
    "n_enrol": "Total to enrol",
    "n_total": "Total to analyse",
    "n_treatment": "Treated to analyse",
    "n_control": "Controls to analyse",
    "power": "Power",
}
_REACH = 1.5  # of the curves, beyond the largest design
_WIDE = 10  # a ratio of sizes beyond which the axis is logarithmic
_CURVE_POINTS = 24
_LEGEND_LETTERS = 16  # kept from each end of a long name


def _in_legend(name: str) -> str:
    """Files' names often differ only at their ends."""
    return name if len(name) <= 2 * _LEGEND_LETTERS + 1 else f"{name[:_LEGEND_LETTERS]}…{name[-_LEGEND_LETTERS:]}"


def _curve(design: Design, most: float) -> tuple[list[float], list[float]]:
    """Today's power against the number to enrol, which is not rounded up to whole patients in each arm."""
    if (plan := design.plan) is None:
        return [], []
    enrolled = plan.power.n_enrol / plan.n  # for each treated patient who is analysed
    shares = np.linspace(0.05, 1, _CURVE_POINTS) ** 2  # closer together where the curve is steep
    spread = np.outer([plan.n * _REACH, most / enrolled], shares)
    treated = np.unique(np.ceil(np.append(spread, plan.n)).astype(int)).tolist()
    power = plan.power.calibrated()
    return [n * enrolled for n in treated], [power(n, quick=True) for n in treated]


class ComparisonReport:
    """Shows a comparison's tables and figure with their captions, and keeps them for results.json."""

    def __init__(self, designs: list[Design]) -> None:
        self._designs = designs

    def answer(self) -> None:
        """The title, the sizes in a sentence, and a note on each stored result that today's release does not repeat."""
        designs = self._designs
        titles = {design.study.title for design in designs}
        page.title(WORDS.title(len(designs), titles.pop() if len(titles) == 1 else None))
        ranked = sorted(designs, key=lambda design: design.answer.n_enrol)
        sentence = WORDS.of_two(*designs) if len(designs) == 2 else WORDS.of_several(ranked[0], ranked[-1])
        notes = [WORDS.has_moved(design) for design in designs if design.has_moved]
        notes += [WORDS.not_repeated(design) for design in designs if design.problem]
        page.answer(sentence, notes, WORDS.see_warnings([one.name for one in designs if one.answer.warnings]))

    def sizes(self, frame: pd.DataFrame) -> None:
        """The table of `sizes`, and each design's title if they differ."""
        designs = self._designs
        shown = frame[list(_HEADINGS)].rename(columns=_HEADINGS)
        if any(design.has_moved for design in designs):
            shown["To enrol, as of today"] = frame.n_enrol_today
        stored = [design.name for design in designs if design.recorded]
        caption = WORDS.sizes_caption(stored, any(len(design.study.doses or ()) > 1 for design in designs))
        page.table("sizes", shown, caption, percents=["Power"])
        if frame.title.nunique() > 1:
            page.items(f"{one.name}: {one.study.title}" for one in designs if one.name != one.study.title)

    def differences(self, frame: pd.DataFrame) -> None:
        """The table of `differences`."""
        page.record(differences=[{"assumption": name, "values": list(row)} for name, row in frame.iterrows()])
        if frame.empty:
            page.say(WORDS.no_differences())
        else:
            page.table("differences", frame.reset_index(allow_duplicates=True), WORDS.differences_caption())

    @plots.style()
    def plot_power(self) -> Figure:
        """Each design's power against the number to enrol, with a dot at its own size."""
        enrolled = [answer.n_enrol for one in self._designs for answer in (one.answer, one.today) if answer]
        most = _REACH * max(enrolled)
        figure, axes = plots.panel("", "Patients to enrol", "Power", width=6, height=3.6)
        for at, design in enumerate(self._designs):
            colour, dashes = plots.PALETTE[at % len(plots.PALETTE)], ("-", "--", "-.", ":")[at % 4]
            axes.plot(*_curve(design, most), dashes, color=colour, linewidth=1.7, label=f" {_in_legend(design.name)}")
            axes.plot(design.answer.n_enrol, design.answer.power, "o", color=colour, markersize=7, zorder=3)
        if max(enrolled) > _WIDE * min(enrolled):
            axes.set(xscale="log", xlim=(min(enrolled) / 4, most))
        else:
            axes.set_xlim(0, most)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set_ylim(0, 1.02)
        plots.as_percent(axes.yaxis)
        plots.legend_below(figure, axes)
        return figure

    def power(self, figure: Figure) -> None:
        """The figure of `plot_power`."""
        designs = self._designs
        simulated = [one.name for one in designs if one.size and one.size.simulated_trials]
        caption = WORDS.power_caption(simulated, any(one.has_moved or one.problem for one in designs))
        page.figure(figure, caption, WORDS.power_alt())

    def explanation(self, found: Explanation | None) -> None:
        """What `explain` found for the first two designs."""
        start, end = self._designs[:2]
        whole = end.answer.n_enrol - start.answer.n_enrol
        page.record(explanation=found and asdict(found))
        if found and not found.changes and not whole:
            return
        page.heading("What explains the change")
        if found is None:
            page.say(WORDS.not_explained())
            return
        rows = [(WORDS.together(names), added) for names, added in found.changes]
        rest = [(WORDS.by_simulation(), found.by_simulation), (WORDS.by_release(), found.by_release)]
        names, added = zip(*rows, *(row for row in rest if row[1]), strict=True)
        patients = np.diff(np.rint(np.cumsum(added)), prepend=0) + 0  # whole numbers that have the same sum
        frame = pd.DataFrame({"Difference": [*names, "All together"], "Patients added": [*patients, whole]})
        if whole:
            frame["Share of the change"] = frame["Patients added"] / whole + 0
        if patients.any():
            largest = abs(patients).argmax()
            page.say(WORDS.largest(names[largest], int(patients[largest])))
        caption = paragraph(WORDS.explanation_caption(start, end), WORDS.orders(found))
        formats = {"Patients added": lambda n: f"{n:+,.0f}" if n else "0", "Share of the change": "{:.0%}".format}
        page.table("explanation", frame, caption, formats=formats)

    def warnings(self) -> None:
        """Each design's own, with those that several share said once."""
        owners: dict[str, list[str]] = {}
        for design in self._designs:
            for warning in dict.fromkeys(design.answer.warnings):
                owners.setdefault(warning, []).append(design.name)
        page.warn([WORDS.warning(names, warning) for warning, names in owners.items()])

    def provenance(self) -> None:
        """The versions that were used. results.json gets each design whole, and so can build the report again."""
        page.record(designs=sizes(self._designs))
        page.provenance("compare", {"studies": [design.inputs() for design in self._designs], "changes": None})
