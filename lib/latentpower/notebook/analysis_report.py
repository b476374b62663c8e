"""The parts of the report on a finished trial."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..inference.finished import Finished
from ..reporting import page, plots, tables
from ..reporting.analysis_text import AnalysisText
from ..reporting.sentences import Sentences, paragraph
from ..results import Analysis, result_of_test, title_of_test
from ..study.description import value_text
from ..study.schema import Study
from ..wording import interval, p_value, percent, short
from .data_sections import show_checks, show_provenance

WORDS = Sentences("analysis")
_ON_RATES = "difference in response"


def _estimate(test: dict[str, Any]) -> str:
    if test["p_value"] is None:
        return "–"
    if test["scale"] == _ON_RATES:
        return interval(test, lambda value: f"{100 * value:.1f}")
    return interval(test)


def _scale(test: dict[str, Any]) -> str:
    return f"{_ON_RATES}, percentage points" if test["scale"] == _ON_RATES else test["scale"]


def _tests(tests: dict[str, dict[str, Any]]) -> list[dict[str, str]]:
    return [
        {"Test": title_of_test(name), "Benefit (interval)": _estimate(test), "Confidence": percent(test["confidence"])}
        | {"One-sided p": "–" if test["p_value"] is None else p_value(test["p_value"]), "Result": result_of_test(test)}
        | {"Scale": _scale(test)}
        for name, test in tests.items()
    ]


@plots.style()
def _intervals(result: Analysis, name: str) -> Figure:
    """One test, by each method that measures it on the planned one's scale."""
    own = result.tests[name]
    found = {method: other["tests"].get(name) for method, other in result.methods.items()}
    alike = {method: test for method, test in found.items() if test and test["scale"] == own["scale"]}
    shown = {method: test for method, test in alike.items() if None not in (test["low"], test["high"])}
    unit = 100 if own["scale"] == _ON_RATES else 1
    figure, axes = plots.panel(short(title_of_test(name), 34), _scale(own), height=1.2 + 0.3 * len(shown))
    for place, (method, test) in enumerate(shown.items()):
        colour = plots.BLUE if method == result.method else plots.GREY
        axes.plot([unit * test["low"], unit * test["high"]], [place, place], color=colour, linewidth=2.2)
        axes.plot(unit * test["estimate"], place, "o", color=colour)
    axes.axvline(-unit * own["margin"], color="black", linewidth=1)
    axes.set_yticks(range(len(shown)), list(shown))
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(axis="y", visible=False)
    return figure


class AnalysisReport:
    """Shows a finished trial's analysis, and keeps it for the CSV files and results.json."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._trial = trial = Finished.of(study)
        self._text = AnalysisText(study, trial.protocol, trial.method, [one.levels for one in trial.sample.scales])
        self.result = trial.result  # what `analyse` returns

    def _lead(self) -> str:
        result = self.result
        if result.doses and len(result.doses) > 1:
            return WORDS.doses_passed(result, [name for name, wins in result.doses.items() if wins])
        if result.endpoint == "composite":
            (test,) = result.tests.values()
            return WORDS.responders(result, test, _estimate(test))
        return WORDS.outcomes_passed(result, [name for name, test in result.tests.items() if test["significant"]])

    def answer(self) -> None:
        """The title, the verdict, and every warning."""
        result = self.result
        page.title(WORDS.title(self._study))
        page.answer(self._lead(), result.warnings, WORDS.basis(result))
        page.record(**{key: value for key, value in result.to_dict().items() if key != "path"})

    def tests(self) -> None:
        """What it takes to succeed, and each planned test's result."""
        tests = self.result.tests
        page.say(self._text.endpoint())
        page.table("tests", pd.DataFrame(_tests(tests)), WORDS.tests_caption())
        rates = [
            {"Test": title_of_test(name).replace("Risk difference", "Response")}
            | {"Controls": test["response_control"], "Treated": test["response_treatment"]}
            for name, test in tests.items()
            if test["response_control"] is not None
        ]
        if rates:
            caption = WORDS.response_caption(self._trial.method)
            page.table("response", pd.DataFrame(rates), caption, percents=["Controls", "Treated"])

    def patients(self) -> None:
        """Who was analysed, and each outcome as it was recorded."""
        result = self.result
        counts = {}
        trial = self._trial.sample.trial
        lacking = np.bincount(trial.arm, np.isnan(trial.y[0]).any(axis=0))
        for (name, arm), incomplete in zip(result.arms.items(), lacking, strict=True):
            counts[f"Analysed: {arm['label']}" + (" (control)" if name == "control" else "")] = arm["patients"]
            if lacking.any():
                counts[f"Lacking an outcome: {arm['label']}"] = int(incomplete)
        page.table("patients", tables.patients(result, counts), WORDS.patients_caption())
        page.say(paragraph(*result.data_read))
        rows = []
        for outcome, scale in zip(self._study.outcomes, self._trial.sample.scales, strict=True):
            seen = result.outcomes[outcome.name]
            values = {
                f"{arm[:1].upper()}{arm[1:]} arm": value_text(outcome, scale, value)
                for arm, value in seen["arms"].items()
            }
            rows.append({"Outcome": outcome.name, "Better": outcome.better} | values | {"Missing": seen["missing"]})
        page.table("outcomes", pd.DataFrame(rows), WORDS.outcomes_caption())

    def other_methods(self) -> None:
        """The same patients, by each analysis."""
        result = self.result
        rows = [
            {"Analysis": WORDS.analysis(method, found, method == result.method)} | row
            for method, found in result.methods.items()
            for row in _tests(found["tests"])
        ]
        page.table("methods", pd.DataFrame(rows), WORDS.methods_caption(), grouped=True)
        page.items(
            WORDS.failed_analysis(method, found["problem"])
            for method, found in result.methods.items()
            if "problem" in found
        )
        panels = [_intervals(result, name) for name, test in result.tests.items() if test["p_value"] is not None]
        page.figure(panels, WORDS.intervals_caption(), WORDS.intervals_alt())

    def model_checks(self) -> None:
        """Whether the patients depart from the latent model."""
        if not self._trial.method.modelled:
            page.say(WORDS.checks_bear_on_others())
        page.items(self.result.checks or [WORDS.no_departure()])
        for dose, (name, model) in enumerate(self._trial.models.items(), 1):
            if not isinstance(model, str):
                if len(self._trial.models) > 1:
                    page.heading(WORDS.dose_heading(name), 3)
                show_checks(model, f"check_{dose}")

    def method(self) -> None:
        """The hypotheses and the tests, as the protocol words them."""
        page.say(self._text.hypotheses(), self._text.tests())

    def provenance(self) -> None:
        """The study, the data's checksum and the versions. results.json needs them to rebuild the report."""
        show_provenance("analysis", self._study, {"data": self._trial.sample}, None)
