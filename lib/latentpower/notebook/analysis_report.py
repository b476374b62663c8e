"""The parts of the report on a finished trial."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.statistics.base import Scale
from ..core.tests.protocol import Test
from ..inference.counts import by_arm, counted
from ..inference.finished import Finished
from ..reporting import analysis_figures, page
from ..reporting.analysis_text import AnalysisText
from ..reporting.rules import outlines
from ..reporting.sentences import Sentences, paragraph
from ..results import is_counted, p_of_test, result_of_test, title_of_test
from ..study.description import value_text, values_meeting
from ..study.rules import Criterion
from ..study.schema import Study
from ..study.thresholds import responder_by
from ..wording import digits, interval, p_value, percent, short, sides
from .data_sections import show_checks, show_provenance

WORDS = Sentences("analysis")
_ON_RATES = "difference in response"

Tests = dict[str, dict[str, Any]]


def _title(name: str) -> str:
    return title_of_test(name).replace("Risk difference", "Response")


def _shown(test: dict[str, Any], sided: int) -> dict[str, str]:
    """A test's numbers as text."""
    show = (lambda value: f"{100 * value:.1f}") if test["scale"] == _ON_RATES else digits
    p = p_of_test(test, sided)
    texts = {key: "no limit" if test[key] is None else show(test[key]) for key in ("estimate", "low", "high", "margin")}
    return texts | ({"interval": "–", "p": "–"} if p is None else {"interval": interval(test, show), "p": p_value(p)})


def _intervals(title: str, tests: Tests) -> list[Figure]:
    """A panel for the tests that have a result, on the first one's scale; none if there are none."""
    scale = next(iter(tests.values()))["scale"]
    shown = {name: test for name, test in tests.items() if test["scale"] == scale and test["p_value"] is not None}
    unit = 100 if scale == _ON_RATES else 1
    return [analysis_figures.intervals(title, WORDS.axis(scale), shown, unit)] if shown else []


class AnalysisReport:
    """Shows a finished trial's analysis, and keeps it for the CSV files and results.json."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._trial = trial = Finished.of(study)
        self._sample = trial.sample
        self._text = AnalysisText(study, trial.protocol, trial.method, trial.sample.levels)
        self.result = trial.result  # what `analyse` returns
        self._arms = ["Control", *(study.doses or ["Treated"])]
        places = [(dose, test) for dose in range(1, len(self._arms)) for test in trial.protocol.tests]
        self._places = dict(zip(self.result.tests, places, strict=True))  # each result's arm, and its planned test

    def _row(self, test: dict[str, Any]) -> dict[str, str]:
        shown = _shown(test, self.result.sided)
        return {
            "Benefit (interval)": shown["interval"],
            "Confidence": percent(test["confidence"]),
            f"{sides(self.result.sided).capitalize()} p": shown["p"],
            "Result": result_of_test(test),
        }

    def _in_arms(self, name: str) -> dict[str, str]:
        """What was recorded in the two arms that a test compares."""
        test = self.result.tests[name]
        dose, planned = self._places[name]
        if test["counted_control"] is not None:
            shown = [WORDS.share(test[f"responders_{arm}"], test[f"counted_{arm}"]) for arm in ("control", "treatment")]
        else:
            k = planned.outcomes[0]
            outcome, scale = self._study.outcomes[k], self._sample.scales[k]
            centres = list(self.result.outcomes[outcome.name]["arms"].values())
            patients = by_arm(self._sample, ~np.isnan(self._sample.y[k]))
            texts = ["" if scale.levels else value_text(outcome, scale, centre) for centre in centres]
            shown = [WORDS.recorded(texts[arm], patients[arm]) for arm in (0, dose)]
        return dict(zip(("Control", "Treated"), shown, strict=True))

    def _about(self, test: Test) -> str:
        """A test's name, with the values that count as response if it is an outcome's own."""
        outcome, levels = self._study.outcomes[test.outcomes[0]], self._sample.levels[test.outcomes[0]]
        if test.statistic.scale is not Scale.RATE or test.name != outcome.name:
            return test.name
        return WORDS.about(
            test.name, values_meeting(self._study, levels, Criterion(test.outcomes[0], outcome.responder))
        )

    def _finding(self, tests: Tests, success: bool) -> str:
        """The numbers of the first test that agrees with the verdict."""
        found = [name for name, test in tests.items() if test["p_value"] is not None]
        name = min(found, key=lambda name: tests[name]["significant"] != success)
        dose, planned = self._places[name]
        about = "" if planned.composite else self._about(planned)
        arm = self._arms[dose] if self._study.doses else ""
        test, sided = tests[name], self.result.sided
        return WORDS.finding(test, about, arm, _shown(test, sided), sided, is_counted(test))

    def _result_panels(self) -> list[Figure]:
        bars = {}
        groups: dict[tuple[str, str], Tests] = {}
        for name, test in self.result.tests.items():
            dose, planned = self._places[name]
            if test["counted_control"] is not None:
                prefix = f"{short(_title(planned.name), 14)}: " if len(self._trial.protocol.tests) > 1 else ""
                for arm, key in ((0, "control"), (dose, "treatment")):
                    counts = test[f"responders_{key}"], test[f"counted_{key}"]
                    bars[self._trial.protocol.tests.index(planned), arm] = prefix + self._arms[arm], *counts, not arm
            in_own_units = planned.statistic.scale is Scale.MEAN
            groups.setdefault((test["scale"], planned.name if in_own_units else ""), {})[_title(name)] = test
        panels = [analysis_figures.responders([bars[key] for key in sorted(bars)])] if bars else []
        return panels + [panel for own in groups.values() for panel in _intervals(WORDS.benefit(), own)]

    def answer(self) -> None:
        """The title, the verdict with its numbers, the planned tests, one figure, and every warning."""
        result = self.result
        passed = [_title(name) for name, test in result.tests.items() if test["significant"]]
        if len(result.doses or ()) > 1 and not (passed and self._study.success):
            passed = [name for name, wins in (result.doses or {}).items() if wins]
        lead = paragraph(WORDS.verdict(result, passed), self._finding(result.tests, result.success))
        all_counted = all(is_counted(test) for test in result.tests.values() if test["response_control"] is not None)
        why = WORDS.why_not_subtracted(result, self._trial.method, self._trial.protocol.tests, all_counted)
        detail = paragraph(WORDS.basis(result), why)
        page.title(WORDS.title(self._study))
        page.answer(
            lead, detail=paragraph(detail, WORDS.if_missing_fail(result), WORDS.see_warnings(len(result.warnings)))
        )
        rows = [
            {"Scale": WORDS.scale(test["scale"]), "Test": _title(name)} | self._in_arms(name) | self._row(test)
            for name, test in result.tests.items()
        ]
        page.table("tests", pd.DataFrame(rows), WORDS.tests_caption(), grouped=True)
        page.figure(self._result_panels(), WORDS.result_caption(), WORDS.result_alt())
        page.warn(result.warnings)
        page.record(**{key: value for key, value in result.to_dict().items() if key != "path"})

    def tests(self) -> None:
        """What it takes to succeed, and the response rates that the tests compare."""
        page.say(self._text.endpoint())
        rates = [
            {"Test": _title(name), "Controls": test["response_control"], "Treated": test["response_treatment"]}
            for name, test in self.result.tests.items()
            if test["response_control"] is not None
        ]
        if rates:
            caption = WORDS.response_caption(self._trial.method)
            page.table("response", pd.DataFrame(rates), caption, percents=["Controls", "Treated"])

    def _table_by_arm(self, name: str, heading: str, rows: list[tuple[str, list[Any]]], caption: str) -> None:
        frame = pd.DataFrame([[label, *row] for label, row in rows], columns=[heading, *self._arms])
        page.table(name, frame, caption)

    def patients(self) -> None:
        """The patients' flow by arm, how the data were read, and each outcome as it was recorded."""
        sample = self._sample
        lacking = np.isnan(sample.y)
        analysed = np.bincount(sample.arm)
        absences = lacking.sum(axis=0)
        flow: dict[str, Any] = {
            "In the data": sample.allocated,
            "Left out: no baseline, covariate or stratum": sample.allocated - analysed,
            "Remaining": analysed,
            "With every outcome": by_arm(sample, absences == 0),
            "With only some outcomes": by_arm(sample, (absences > 0) & (absences < len(lacking))),
            "With no outcome": by_arm(sample, absences == len(lacking)),
        }
        if not sample.without_covariate:
            del flow["Remaining"]
        rows: list[Any] = [("Label in the data", list(map(str, sample.arm_labels)))]
        rows += [(label, list(row)) for label, row in flow.items() if any(row)]
        page.say(WORDS.read(self.result))
        self._table_by_arm("patients", "Patients", rows, WORDS.patients_caption())
        page.say(paragraph(*self.result.data_read))
        rows = []
        for outcome, scale, absent in zip(self._study.outcomes, sample.scales, lacking, strict=True):
            seen = zip(self.result.outcomes[outcome.name]["arms"].values(), by_arm(sample, absent), strict=True)
            cells = [WORDS.with_missing(value_text(outcome, scale, value), missing) for value, missing in seen]
            rows.append((f"{outcome.name} ({outcome.better} is better)", cells))
        self._table_by_arm("outcomes", "Outcome", rows, WORDS.outcomes_caption())

    def distributions(self) -> None:
        """A section on each score and grade in each arm, against any threshold; none if there are only yes and no."""
        panels = [
            analysis_figures.distribution(self._sample, k, self._arms, WORDS.values_axis(outcome))
            for k, outcome in enumerate(self._study.outcomes)
            if outcome.type != "binary"
        ]
        if panels:
            has_thresholds = any(test.is_response for test in self._trial.protocol.tests)
            page.heading(WORDS.distributions_heading())
            page.figure(panels, WORDS.distributions_caption(has_thresholds), WORDS.distributions_alt())

    def criteria(self) -> None:
        """A section on how often each criterion was met; none if no response is tested."""
        sample = self._sample
        rows = []
        for text, part in outlines(self._study, sample.levels):
            responder = responder_by(self._study, sample.scales_for_counting, part)
            rows.append((text, list(map(WORDS.share, *counted(sample, responder)))))
        if rows:
            page.heading(WORDS.criteria_heading())
            self._table_by_arm("criteria", "Criterion", rows, WORDS.criteria_caption())

    def other_methods(self) -> None:
        """The same patients, by each analysis."""
        result = self.result
        found = {result.method: result.methods[result.method]} | result.methods
        page.items(WORDS.analysis(method, one, method == result.method) for method, one in found.items())
        if other := result.missing_as_failure:
            found[WORDS.missing_fail()] = other
            page.say(
                paragraph(
                    WORDS.if_missing_fail(result), other["tests"] and self._finding(other["tests"], other["success"])
                )
            )
        rows = []
        panels = []
        for name in result.tests:
            tests = {method: one["tests"][name] for method, one in found.items() if one["tests"]}
            panels += _intervals(_title(name), tests)
            for method, test in sorted(
                tests.items(), key=lambda pair: pair[1]["scale"] != tests[result.method]["scale"]
            ):
                rows.append(
                    {"Test": f"{_title(name)}. {WORDS.scale(test['scale'])}", "Analysis": method} | self._row(test)
                )
        page.table("methods", pd.DataFrame(rows), WORDS.methods_caption(), grouped=True)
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
