"""The parts of a design report. Each shows nothing if the study has no use for it."""

import warnings
from collections.abc import Iterable
from functools import cached_property

import pandas as pd
import yaml
from matplotlib.figure import Figure

from ..data.trial_data import TrialData
from ..errors import StudyWarning
from ..planning import explanation
from ..planning.robustness import Resampling, resampling
from ..planning.sensitivity import ranges_tried, two_that_matter
from ..planning.verification import SKEWED, SKEWNESS
from ..reporting import design_figures, design_tables, page, prose
from ..reporting.headings import PERCENTS, headed
from ..reporting.pilot_section import show_pilot
from ..study.combinations import hypotheses
from ..study.schema import Study
from ..trial_design import TrialDesign
from ..wording import stated


def show_provenance(notebook: str, study: Study, files: dict[str, TrialData], seed: int | None) -> None:
    """`files` are the patients that were read, under the study's key for them."""
    inputs = study.stated()
    for key, data in files.items():
        inputs[key]["sha256"] = data.checksum
        source = data.file.name if data.file else "a DataFrame"
        page.say(f"The {key} came from {source}, with the SHA-256 checksum {data.checksum}.")
    page.provenance(notebook, inputs, seed)
    text = yaml.safe_dump(inputs, sort_keys=False, allow_unicode=True, default_flow_style=None)
    page.fold("The study file", text, code=True)


class DesignReport:
    """Shows a design's tables and figures with their captions, and keeps them for the CSV files and results.json."""

    def __init__(self, trial: TrialDesign) -> None:
        self._trial = trial
        self._plan = trial._plan
        self._study = trial.study
        with warnings.catch_warnings():  # the report shows them itself
            warnings.simplefilter("ignore", StudyWarning)
            self._size = trial.size

    def say(self, *paragraphs: str) -> None:
        page.say(*paragraphs)

    def figure(self, panels: Figure | Iterable[Figure], caption: str, alt: str | None = None) -> None:
        page.figure(panels, caption, alt or caption)

    def table(self, name: str, frame: pd.DataFrame, caption: str, *, folded: bool = False) -> None:
        """Any DataFrame. It is also saved as `name`.csv, and under `name` in results.json."""
        is_variants = {"assumption", "n_treatment"} <= set(frame)
        shown = design_tables.in_words(frame) if is_variants else headed(frame)
        if "real_power" in frame and frame.real_power.equals(frame.get("power")):
            shown = shown.drop(columns="Real power")
        page.table(name, shown, caption, percents=PERCENTS, folded=folded)
        page.record(**{name: shown})

    @cached_property
    def _resampling(self) -> Resampling | str | None:
        return resampling(self._plan)

    @property
    def can_simulate(self) -> bool:
        return self._trial._verification is not None

    def answer(self) -> None:
        check = self._trial._verification
        cautions = prose.fragility(self._trial._robustness) + prose.misled_by_pilot(self._plan, self._resampling)
        cautions += (check.warnings() if check else []) + self._size.warnings
        page.title(self._study.title)
        page.answer(prose.answer(self._size), cautions, prose.basis(self._plan, check))
        page.say(prose.pilot_uncertainty(self._plan, self._size))
        page.record(**self._size.to_dict() | {"warnings": cautions})
        if check:
            page.record(n_treatment_by_simulation=check.enough[0] if check.enough else None)

    def assumptions(self) -> None:
        plan = self._plan
        page.say(prose.endpoint(plan), prose.expected(plan))
        if plan.names:
            caption = (
                "The outcomes. For a graded or yes/no outcome, the benefit is in SDs of the latent scale behind it."
            )
            page.table("assumptions", design_tables.assumptions(plan), caption)

    def correlations(self) -> None:
        plan = self._plan
        if len(plan.names) < 2:
            return
        treated = plan.assumptions.treated_corr
        caption = f"Correlations between the outcomes{'' if treated is None else ' in controls'}, on the latent scale."
        if self._study.correlation_scale == "observed":
            caption += " They were converted from the observed correlations given."
        page.table("correlations", design_tables.correlations(plan.names, plan.assumptions.corr), caption)
        if treated is not None:
            page.table(
                "correlations_treated", design_tables.correlations(plan.names, treated), "The same, in the treated."
            )

    def pilot(self) -> None:
        show_pilot(self._plan)

    def doses(self) -> None:
        if self._study.doses:
            caption = "The chance that each dose wins, after the adjustment for multiplicity."
            page.table("doses", design_tables.doses(self._plan, self._size), caption, percents=["Response", "Power"])

    def why_this_size(self) -> None:
        plan = self._plan
        if not plan.names:
            return
        page.heading("Why this size", 3)
        page.say(*prose.why(plan, self._size))
        caption = "Each outcome as if it were the only primary one, with no adjustment for multiplicity."
        page.table("outcomes_alone", design_tables.alone(plan), caption, percents=["Power at this size"])
        if plan.responder:
            criteria = explanation.criteria_table(plan)
            caption = (
                "What drives response. Controls are held back by a criterion if they would respond without it. The "
                "last column is what the risk difference would lose if treatment did not move that outcome."
            )
            page.table("criteria", criteria, caption, percents=criteria.columns[1:])

    def multiplicity(self) -> None:
        if hypotheses(self._study) < 2:
            return
        page.heading("The price of several chances", 3)
        page.say(
            "Each extra test is another chance of a false claim. The familywise error is the chance of at least one "
            "when treatment does nothing. Bonferroni's correction ignores correlation, and max-t allows for it. A "
            "fixed sequence stakes everything on the first test listed."
        )
        adjustments = explanation.multiplicity_table(self._plan)
        page.table("multiplicity", adjustments, "The size under each adjustment.", percents=["Familywise error"])
        if not self._study.doses:
            page.figure(
                design_figures.familywise_error(self._plan),
                f"The familywise error of {len(self._plan.names)} equally correlated tests, under each adjustment.",
                "Unadjusted tests exceed the level, Bonferroni falls below it with correlation, and max-t keeps it.",
            )

    def check_in_words(self) -> None:
        check = self._trial._verification
        page.say(prose.verdict(self._plan, check))
        if check and any(world.data == SKEWED for world in check.tallies):
            page.say(
                f"The skewed rows give each continuous outcome a long upper tail (skewness {SKEWNESS:.2f}) in both "
                "arms, with the same mean and SD."
            )

    def choice_of_analysis(self) -> None:
        if (found := self._trial._robustness) is None:
            return
        page.heading("If the model is wrong")
        aim = (
            "respond less than the controls by exactly the margin"
            if self._study.margin
            else "respond no more often than the controls"
        )
        page.say(
            f"In these simulated trials the treated {aim}, so every success is a false positive. But the arms differ "
            "in other ways, each about as much as those of a real trial of periodontal therapy did."
        )
        page.items(prose.departures(found))
        analyses = design_tables.analyses(found)
        trials = next(iter(found.errors.values()))[self._plan.analysis.name].replicates
        caption = (
            f"The analyses side by side. The last columns are false positives in {trials:,} trials of each one's own "
            f"size (or of the planned size, if it has none), and should be {stated(self._study.level)} at most."
        )
        page.table("analyses", analyses, caption, percents=analyses.columns[3:])
        page.figure(
            design_figures.analyses(found),
            "What each analysis costs, and what it risks. The black line is the level that is promised.",
            "Bars for each analysis:",
        )
        page.items(f"The {method} analysis has no size: {problem}" for method, problem in found.problems.items())
        page.say(*prose.refits(self._plan), prose.what_remains(found))
        page.record(analyses=headed(analyses))
        if isinstance(self._resampling, str):
            page.say(f"The pilot's own patients were not resampled, because {self._resampling}.")
        elif self._resampling:
            resampled = design_tables.resampled(self._resampling)
            caption = prose.resampling_caption(self._resampling)
            page.table("resampled", resampled, caption, percents=["Coverage", "Variance, of the crude"])
            page.record(resampled=resampled)

    def sensitivity_in_words(self) -> None:
        found = self._trial._sensitivity
        page.say(prose.worst_case(self._plan, found), ranges_tried(self._plan))
        page.items(
            f"{design_tables.assumption_name(variant.assumption)} at {variant.value} has no size: {variant.problem}"
            for variant in [*found.variants, found.together]
            if variant and variant.problem
        )

    def two_that_matter(self) -> dict[str, list[float]]:
        """Values for `plot_grid` of the two assumptions that move the size most; empty if there are not two."""
        return two_that_matter(self._plan, self._trial._sensitivity)

    def quote(self, text: str) -> None:
        page.say(*text.split("\n\n"), quoted=True)

    def limits(self) -> None:
        page.items(prose.limits(self._plan))

    def provenance(self) -> None:
        files = {"pilot": self._plan.pilot.data} if self._plan.pilot else {}
        show_provenance("design", self._study, files, self._study.seed)
