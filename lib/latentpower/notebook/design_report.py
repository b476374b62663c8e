"""The parts of a design report. Each shows nothing if the study has no use for it."""

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property

import pandas as pd
from matplotlib.figure import Figure

from ..errors import StudyError, StudyWarning, nearest
from ..planning import explanation
from ..planning.recommendation import recommend
from ..planning.robustness import Resampling, resampling
from ..planning.sensitivity import ranges_tried, two_that_matter
from ..planning.verification import SKEWED, SKEWNESS
from ..planning.what_if import what_if
from ..reporting import design_text, figures, page, protocol_text, rules, tables, word
from ..reporting.design_text import WORDS
from ..reporting.what_if_panel import show_panel
from ..running.exchange import in_report
from ..study.combinations import hypotheses
from ..trial_design import TrialDesign
from ..wording import percent
from .data_sections import show_pilot, show_provenance

WORD_FILE = "protocol.docx"
_OWN_TABLES = ("assumptions", "correlations", "correlations_treated")  # of which a study may have none


class DesignReport:
    """Shows a design's tables and figures with their captions, and keeps them for the CSV files and results.json."""

    say = staticmethod(page.say)

    def __init__(self, trial: TrialDesign) -> None:
        self._trial = trial
        self._plan = trial._plan
        self._study = trial.study
        self._shown: dict[str, list[word.Block]] = {name: [] for name in _OWN_TABLES}  # for the Word file
        with warnings.catch_warnings():  # the report shows them itself
            warnings.simplefilter("ignore", StudyWarning)
            self._size = trial.size

    def figure(self, panels: Figure | Iterable[Figure], caption: str, alt: str | None = None, name: str = "") -> None:
        """Any figure, or several side by side. `alt` is for a reader who cannot see it, and `name` for `word_file`."""
        pictures = page.drawn(panels, caption, alt or caption)
        page.pictures(pictures)
        self._shown[name] = [pictures]

    def _table(self, name: str, frame: pd.DataFrame, caption: str, folded: bool = False) -> None:
        formats = dict.fromkeys(tables.PERCENTS.values(), percent)
        page.table(name, frame, caption, formats=formats, folded=folded)
        self._shown[name] = [page.as_text(frame, caption, formats)]

    def table(self, name: str, frame: pd.DataFrame, caption: str, *, folded: bool = False) -> None:
        """Any DataFrame. It is also saved as `name`.csv, and under `name` in results.json."""
        shown = tables.headed(frame)
        self._table(name, shown, caption, folded)
        page.record(**{name: shown})

    def quote(self, text: str, name: str = "") -> None:
        """Text that is set apart, with a blank line between its paragraphs. `name` is for `word_file`."""
        paragraphs = text.split("\n\n")
        page.say(*paragraphs, quoted=True)
        self._shown[name] = [*paragraphs]

    def word_file(self, sections: Mapping[str, Iterable[str]]) -> None:
        """Write protocol.docx when the report is built. Under each heading go the things shown with these names."""
        try:
            content = {title: [one for name in names for one in self._shown[name]] for title, names in sections.items()}
        except KeyError as error:
            remedy = nearest(error.args[0], list(filter(None, self._shown)))
            raise StudyError(f"word_file: nothing named {error} has been shown above it. {remedy}") from None
        if in_report():
            page.document(WORD_FILE, word.word_file(self._study.title, content), WORDS.word_file())

    def what_if(self) -> None:
        """Sliders for the main assumptions. They work in the HTML file, so Jupyter shows nothing."""
        if in_report():
            show_panel(self._plan, what_if(self._plan, self._trial._sensitivity))

    @cached_property
    def _resampling(self) -> Resampling | str | None:
        return resampling(self._plan)

    @property
    def can_simulate(self) -> bool:
        """Whether the design has a check by simulation."""
        return self._trial._verification is not None

    def answer(self) -> None:
        """The title, the number to enrol, every warning, and the analysis that is recommended for a composite."""
        plan = self._plan
        check = self._trial._verification
        cautions = []
        advice = ""
        if found := self._trial._robustness:
            recommended = recommend(found, self._resampling)
            cautions = design_text.fragility(found, recommended)
            advice = design_text.recommendation(found, recommended)
            page.record(recommended_method=recommended.method.name)
        cautions += design_text.misled_by_pilot(plan, self._resampling)
        cautions += (check.warnings() if check else []) + self._size.warnings
        page.title(self._study.title)
        page.answer(design_text.answer(self._size), cautions, design_text.basis(plan, check))
        page.say(advice, design_text.pilot_uncertainty(plan, self._size))
        page.record(**self._size.to_dict() | {"warnings": cautions})
        if check:
            page.record(n_treatment_by_simulation=check.enough and check.enough[0])

    def assumptions(self) -> None:
        """What it takes to succeed, and the table of outcomes."""
        plan = self._plan
        page.say(protocol_text.endpoint(plan), protocol_text.expected(plan))
        if plan.names:
            self._table("assumptions", tables.assumptions(plan), WORDS.assumptions_caption())
        if self._study.rule is not None or self._study.responses:
            parts = tables.rule_parts(plan)
            page.table("rule", parts, rules.WORDS.parts_caption(plan), percents=parts.columns[1:])

    def correlations(self) -> None:
        """Their table, or one for each arm."""
        plan = self._plan
        if len(plan.names) < 2:
            return
        treated = plan.assumptions.treated_corr
        caption = WORDS.correlations_caption(self._study, treated is not None)
        self._table("correlations", tables.correlations(plan.names, plan.assumptions.corr), caption)
        if treated is not None:
            caption = WORDS.treated_correlations_caption()
            self._table("correlations_treated", tables.correlations(plan.names, treated), caption)

    def pilot(self) -> None:
        """The pilot's patients, its estimates and its checks."""
        show_pilot(self._plan)

    def doses(self) -> None:
        """Each dose's chance of winning and, in a hierarchy, each test's, with any graph."""
        if self._study.doses:
            frame = tables.doses(self._plan, self._size)
            page.table("doses", frame, WORDS.doses_caption(), percents=["Response", "Power"])
        if self._size.hierarchy:
            page.table("tests", tables.tests(self._plan, self._size), rules.WORDS.tests_caption(), percents=["Power"])
        if self._study.graph:
            page.figure(
                rules.graph_figure(self._study), rules.WORDS.graph_caption(self._study), rules.WORDS.graph_alt()
            )

    def why_this_size(self) -> None:
        """The outcome or criterion that drives the size, and what the latent analysis saves."""
        plan = self._plan
        if not plan.names:
            return
        page.heading(WORDS.why_heading(), 3)
        page.say(*design_text.why(plan, self._size))
        page.table("outcomes_alone", tables.alone(plan), WORDS.alone_caption(), percents=["Power at this size"])
        if plan.responder and self._study.rule is None:
            criteria = explanation.criteria_table(plan)
            page.table("criteria", criteria, WORDS.criteria_caption(), percents=criteria.columns[1:])

    def multiplicity(self) -> None:
        """The size under each adjustment, where there are several chances of a claim."""
        plan = self._plan
        if hypotheses(self._study) < 2:
            return
        page.heading(WORDS.multiplicity_heading(), 3)
        page.say(WORDS.multiplicity())
        adjustments = explanation.multiplicity_table(plan)
        page.table("multiplicity", adjustments, WORDS.multiplicity_caption(), percents=["Familywise error"])
        if not self._study.doses:
            caption = WORDS.familywise_caption(len(plan.protocol.tests))
            page.figure(figures.familywise_error(plan), caption, WORDS.familywise_alt())

    def check_in_words(self) -> None:
        """What the simulated trials showed."""
        check = self._trial._verification
        page.say(design_text.verdict(self._plan, check))
        if check and any(world.data == SKEWED for world in check.tallies):
            page.say(WORDS.skewed_rows(SKEWNESS))

    def choice_of_analysis(self) -> None:
        """For a composite: what each analysis costs, and its false positives if the model is wrong."""
        if (found := self._trial._robustness) is None:
            return
        page.heading(WORDS.robustness_heading())
        page.say(WORDS.robustness(self._study))
        page.items(design_text.departures(found))
        analyses = tables.analyses(found)
        trials = next(iter(found.errors.values()))[self._plan.analysis.name].replicates
        page.table("analyses", analyses, WORDS.analyses_caption(self._study, trials), percents=analyses.columns[3:])
        page.figure(figures.analyses(found), WORDS.costs_caption(), WORDS.costs_alt())
        page.items(WORDS.analysis_without_size(*problem) for problem in found.problems.items())
        page.say(*design_text.refits(self._plan), design_text.what_remains(found))
        page.record(analyses=tables.headed(analyses))
        if isinstance(drawn := self._resampling, str):
            page.say(WORDS.not_resampled(drawn))
        elif drawn:
            resampled = tables.resampled(drawn)
            caption = WORDS.resampled_caption(drawn, drawn.tallies[self._plan.analysis.name].replicates)
            page.table("resampled", resampled, caption, percents=["Coverage", "Variance, of the crude"])
            page.record(resampled=resampled)

    def sensitivity_in_words(self) -> None:
        """The largest size, the ranges tried, and any value that has no size."""
        found = self._trial._sensitivity
        paragraphs = [design_text.worst_case(self._plan, found), ranges_tried(self._plan)]
        page.say(*paragraphs)
        self._shown["sensitivity_in_words"] = [*paragraphs]
        page.items(
            WORDS.variant_without_size(tables.assumption_name(variant.assumption), variant)
            for variant in [*found.variants, found.together]
            if variant and variant.problem
        )

    def two_that_matter(self) -> dict[str, list[float]]:
        """Values for `plot_grid` of the two assumptions that move the size most; empty if there are not two."""
        return two_that_matter(self._plan, self._trial._sensitivity)

    def limits(self) -> None:
        """What the size does not allow for."""
        plan = self._plan
        page.items(filter(None, [WORDS.bias(plan.analysis), WORDS.dropout_limit(plan.protocol), WORDS.design_limit()]))

    def provenance(self) -> None:
        """The study, the pilot's checksum, the versions and the seed. results.json needs them to rebuild the report."""
        files = {"pilot": self._plan.pilot.data} if self._plan.pilot else {}
        show_provenance("design", self._study, files, self._study.seed)
