"""What a clinical team reads of a finished trial, against plain counts in pandas."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import latentpower as lp
from helpers import patients
from latentpower.inference.finished import Finished
from latentpower.notebook import AnalysisReport, page
from latentpower.reporting.analysis_figures import distribution

SCORE = {"name": "c", "type": "continuous", "responder": 0.2}
GRADE = {"name": "o", "type": "ordinal", "responder": 1}
CURED = {"name": "b", "type": "binary", "responder": 1}
MEAN = {"name": "d", "type": "continuous"}


def study(*outcomes, **keys):
    return {
        "endpoint": "composite",
        "method": "standard",
        "outcomes": list(outcomes),
        "data": {"arm": "arm", "treated": 1},
    } | keys


def with_gaps(seed=0):
    frame = patients(160, seed=seed, treated=0.6)
    gaps = np.random.default_rng(seed).random((160, 3)) < 0.12
    frame[["c", "o", "b"]] = frame[["c", "o", "b"]].mask(gaps)
    return frame


@pytest.fixture
def shown(monkeypatch):
    """The text of some parts of the report, with a bar between a table's cells."""
    parts = []
    monkeypatch.setattr(page, "display", lambda data, **_: parts.append(data["text/html"]))
    monkeypatch.setattr(page.plots, "png", lambda _: b"")

    def show(keys, frame, *names):
        parts.clear()
        report = AnalysisReport(lp.load_study(keys, data=frame))
        for name in names:
            getattr(report, name)()
        return unescape(re.sub(r"<[^>]+>", "", re.sub(r"</t[dh]>", "|", "\n".join(parts))))

    return show


def share(met):
    return f"{met.sum()} of {len(met)} ({met.mean():.1%})"


@pytest.mark.parametrize("sided", [1, 2])
def test_the_answer_gives_counts_the_difference_and_the_studys_own_p_value(sided, shown):
    frame = patients(160, seed=1, treated=0.6)
    controls, treated = (arm.b == 1 for _, arm in frame.groupby("arm"))
    p = stats.chi2_contingency(pd.crosstab(frame.arm, frame.b), correction=False).pvalue * sided / 2
    text = shown(study(CURED, sided=sided), frame, "answer")
    assert f"Responders were {share(treated)} on treatment and {share(controls)} on control." in text
    assert f"The difference is {100 * (treated.mean() - controls.mean()):.1f} percentage points (95% interval" in text
    side = "two-sided" if sided == 2 else "one-sided"
    assert f"{side} p = {p:.4f})" in text
    assert f"{side} p {p:.4f}" in str(lp.analyse(study(CURED, sided=sided), frame))
    assert not re.search("subtract|unknown|warning", text)


def test_harm_is_not_called_merely_not_significant(shown):
    text = shown(study(MEAN | {"better": "lower"}, endpoint="co-primary", sided=2), patients(400, seed=1), "answer")
    assert "The trial did not succeed. On d, the benefit is -" in text
    assert "favours control" in text


def test_crude_rates_beside_an_adjusted_difference_say_so(shown):
    frame = patients(160, seed=1)
    keys = study(CURED | {"covariates": ["base"]})
    assert "these are crude, and the difference is adjusted for base" in str(lp.analyse(keys, frame))
    text = shown(keys, frame, "answer")
    assert "The adjusted difference is" in text
    assert "It adjusts for base; the arms' own figures are crude" in text
    assert "The estimated difference is" in shown(study(SCORE, method="latent"), frame, "answer")


@pytest.mark.parametrize("method", ["standard", "latent", "latent-by-arm"])
@pytest.mark.parametrize(("seed", "needed"), [(0, 3), (1, 2), (2, 1)])
def test_responders_are_counted_as_pandas_counts_them_and_missing_ones_can_fail(method, seed, needed):
    frame = with_gaps(seed)
    met = pd.concat([frame.c >= 0.2, frame.o >= 1, frame.b == 1], axis=1).sum(axis=1)
    lacking = frame[["c", "o", "b"]].isna().sum(axis=1)
    known = (met >= needed) | (met + lacking < needed)
    keys = study(SCORE, GRADE, CURED, at_least=needed, method=method)
    result = lp.analyse(keys, frame)
    test = result.tests["risk_difference"]
    assert [test["responders_control"], test["responders_treatment"]] == (met >= needed).groupby(
        frame.arm
    ).sum().tolist()
    assert [test["counted_control"], test["counted_treatment"]] == known.groupby(frame.arm).sum().tolist()

    stated = lp.analyse(keys, frame, dropout_counts_as="non-response")
    assert stated.missing_as_failure is None
    fairest = "standard" if ((met >= needed) & (lacking > 0)).any() else method  # a model would fail those responders
    assert result.missing_as_failure == {"method": fairest, "patients": (~known).sum(), **stated.methods[fairest]}
    failing = stated.tests["risk_difference"]
    responds = (met >= needed) & ((lacking == 0) | (method == "standard"))
    assert (failing["responders_treatment"], failing["counted_treatment"]) == (
        responds[frame.arm == 1].sum(),
        frame.arm.sum(),
    )


def test_beside_a_mean_only_the_missing_responses_fail():
    frame = with_gaps().assign(d=lambda frame: frame.d.mask(frame.index < 9))
    keys = study(MEAN, CURED, endpoint="co-primary", method="latent")
    found = lp.analyse(keys, frame).missing_as_failure
    filled = lp.analyse(keys, frame.fillna({"b": 0}), method="standard")
    assert found == {
        "method": "standard",
        "patients": frame.b.isna().sum(),
        "success": filled.success,
        "tests": filled.tests,
    }


def test_a_verdict_that_turns_on_the_missing_is_said_beside_it(shown):
    frame = pd.DataFrame({"arm": np.repeat([0, 1], 100), "b": np.repeat([1, 0, 1, 0, np.nan], [40, 60, 40, 20, 40])})
    text = shown(study(CURED), frame, "answer")
    assert "The trial succeeded. Responders were 40 of 60" in text
    assert "unknown for 40 patients. With missing values counted as failures, the trial would not succeed." in text
    assert "were 40 of 100 (40.0%) on treatment" in shown(study(CURED), frame, "other_methods")
    assert re.search("Missing as failures +40 patients.*would not succeed", str(lp.analyse(study(CURED), frame)))


def test_the_flow_and_the_criteria_are_by_arm_and_dose(shown):
    frame = with_gaps().assign(arm=np.resize(["P", "Low", "High"], 160))
    frame.loc[:3, "base"] = np.nan
    keys = study(
        SCORE | {"baseline": "base"}, GRADE, doses={"Low": 0.5, "High": 1}, data={"arm": "arm", "control": "P"}
    )
    text = shown(keys, frame, "answer", "patients", "distributions", "criteria")
    arms = [frame[(frame.arm == arm) & frame.base.notna()] for arm in ("P", "Low", "High")]
    rows = {
        "In the data": [54, 53, 53],
        "covariate or stratum": [2, 1, 1],
        "With every outcome": [len(arm.dropna(subset=["c", "o"])) for arm in arms],
        "c is 0.2 or higher": [share(arm.c.dropna() >= 0.2) for arm in arms],
        "o is 1 or higher": [share(arm.o.dropna() >= 1) for arm in arms],
    }
    for label, cells in rows.items():
        assert "|".join(map(str, [label, *cells, ""])) in text
    high = arms[2]
    assert re.search(rf"High: Response\|[^|]*\|{((high.c >= 0.2) & (high.o >= 1)).sum()} of", text)


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(("scale", "threshold"), [(1, 0.3), (10, 3), (1e-3, 0.0003), (1, 40)])
def test_a_histograms_solid_bars_are_those_who_meet_the_criterion(better, scale, threshold):
    frame = with_gaps().assign(c=lambda frame: (frame.c.round(1) * scale).round(9))  # so some lie on the threshold
    sample = Finished.of(lp.load_study(study(SCORE | {"better": better, "responder": threshold}), data=frame)).sample
    for bars, (_, arm) in zip(
        distribution(sample, 0, ["C", "T"], "").axes[0].containers, frame.groupby("arm"), strict=True
    ):
        heights = np.array([bar.get_height() for bar in bars])
        solid = [bar.get_facecolor()[3] == 1 for bar in bars]
        met = arm.c.dropna() >= threshold if better == "higher" else arm.c.dropna() <= threshold
        assert heights[solid].sum() / heights.sum() == pytest.approx(met.mean())
