"""The parts of the report on a finished trial."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..inference.finished import Finished
from ..reporting import analysis_text, page, plots
from ..reporting.pilot_section import show_checks
from ..results import Analysis, result_of_test, title_of_test
from ..study.description import value_text
from ..study.schema import Study
from ..wording import interval, listed, p_value, percent, short, sides, stated
from .design_report import show_provenance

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
    """`result` is what `analyse` returns."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._trial = Finished.of(study)
        self.result = self._trial.result

    def _lead(self) -> str:
        result = self.result
        verdict = "The trial succeeded" if result.success else "The trial did not succeed"
        if len(result.doses or ()) > 1:
            winners = [name for name, wins in (result.doses or {}).items() if wins]
            return f"{verdict}: {listed(winners) if winners else 'no dose'} passed the planned test."
        if result.endpoint == "composite":
            (test,) = result.tests.values()
            return (
                f"{verdict}: {percent(test['response_treatment'])} of treated patients and "
                f"{percent(test['response_control'])} of controls are estimated to respond, a difference in percentage "
                f"points of {_estimate(test)}."
            )
        passed = [name for name, test in result.tests.items() if test["significant"]]
        return f"{verdict}: {listed(passed) if passed else 'no outcome'} passed the planned test."

    def answer(self) -> None:
        result = self.result
        page.title(f"Result: {self._study.title}")
        detail = (
            f"This is the planned {result.method} analysis of {result.n_used:,} patients, for a {result.endpoint} "
            f"endpoint, at a {sides(result.sided)} level of {stated(result.alpha)}."
        )
        page.answer(self._lead(), result.warnings, detail)
        page.record(**{key: value for key, value in result.to_dict().items() if key != "path"})

    def tests(self) -> None:
        result = self.result
        page.say(analysis_text.endpoint(self._study, [scale.levels for scale in self._trial.sample.scales]))
        caption = (
            "The planned tests. A benefit is positive. Each p-value is unadjusted, and each interval is at the level "
            "at which its test was judged."
        )
        page.table("tests", pd.DataFrame(_tests(result.tests)), caption)
        rates = [
            (
                title_of_test(name).replace("Risk difference", "Response"),
                test["response_control"],
                test["response_treatment"],
            )
            for name, test in result.tests.items()
            if test["response_control"] is not None
        ]
        if rates:
            frame = pd.DataFrame(rates, columns=["Test", "Controls", "Treated"])
            how = "counted" if result.method == "standard" else "estimated by the model"
            page.table("response", frame, f"The share who respond, as {how}.", percents=["Controls", "Treated"])

    def patients(self) -> None:
        result = self.result
        counts = {"Read": result.n_read} | {f"Left out: {why}": count for why, count in result.left_out.items()}
        trial = self._trial.sample.trial
        lacking = np.bincount(trial.arm, np.isnan(trial.y[0]).any(axis=0))
        for (name, arm), incomplete in zip(result.arms.items(), lacking, strict=True):
            counts[f"Analysed: {arm['label']}" + (" (control)" if name == "control" else "")] = arm["patients"]
            if lacking.any():
                counts[f"Lacking an outcome: {arm['label']}"] = int(incomplete)
        page.table("patients", pd.DataFrame(counts.items(), columns=["Patients", "Number"]), "The trial's patients.")
        if result.data_read:
            page.say(" ".join(result.data_read))
        rows = []
        for outcome, scale in zip(self._study.outcomes, self._trial.sample.scales, strict=True):
            seen = result.outcomes[outcome.name]
            values = {
                f"{arm[:1].upper()}{arm[1:]} arm": value_text(outcome, scale, value)
                for arm, value in seen["arms"].items()
            }
            rows.append({"Outcome": outcome.name, "Better": outcome.better} | values | {"Missing": seen["missing"]})
        page.table("outcomes", pd.DataFrame(rows), "Each outcome as it was recorded.")

    def other_methods(self) -> None:
        result = self.result
        rows = []
        for method, other in result.methods.items():
            verdict = other.get("problem") or ("succeeds" if other["success"] else "does not succeed")
            planned = ", as planned" if method == result.method else ""
            rows += [{"Analysis": f"{method}{planned}: {verdict}"} | row for row in _tests(other["tests"])]
        page.table("methods", pd.DataFrame(rows), "The same patients, by each analysis.", grouped=True)
        page.items(
            f"The {method} analysis has {other['problem']}"
            for method, other in result.methods.items()
            if "problem" in other
        )
        page.figure(
            [_intervals(result, name) for name, test in result.tests.items() if test["p_value"] is not None],
            "Estimates and intervals; the planned analysis is blue. To pass, an interval must lie right of the line.",
            "The estimate and its interval by each analysis, for",
        )

    def model_checks(self) -> None:
        result = self.result
        if result.method == "standard":
            page.say("The planned analysis does not rest on the latent model. These checks bear only on the others.")
        page.items(result.checks or ["No check found a clear departure from the latent model."])
        for dose, (name, model) in enumerate(self._trial.models.items(), 1):
            if not isinstance(model, str):
                if len(self._trial.models) > 1:
                    page.heading(f"{name} and the controls", 3)
                show_checks(model, f"check_{dose}")

    def method(self) -> None:
        study = self._study
        planned = self._trial.protocol, self._trial.method
        testing = [
            analysis_text.null_hypotheses(study),
            analysis_text.level(study),
            analysis_text.multiplicity(study, *planned),
        ]
        page.say(" ".join(testing), analysis_text.tests(study, *planned))

    def provenance(self) -> None:
        show_provenance("analysis", self._study, {"data": self._trial.sample}, None)
