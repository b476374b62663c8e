"""The simulated files in tests/exports. Sizes are compared with those of the same patients in a clean file."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import latentpower as lp
from helpers import ROOT

EXPORTS = ROOT / "tests" / "exports"


def case(name, **pilot):
    return lp.load_study(EXPORTS / name / "study.yaml", **{f"pilot.{key}": value for key, value in pilot.items()})


def size(study):
    return lp.sample_size(study).n_treatment


def interval(study, outcome):
    effect = lp.fit(study).effects[outcome]
    return effect["estimate"], effect["low"], effect["high"]


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("alias-as-key", {}, "used as a key"),
        ("comma-in-braces", {}, "unknown key '9'. Write decimals with a point"),
        ("duplicated-rows", {}, "160 rows hold 80 patients.*`id: id`"),
        ("long-format", {}, "'USUBJID' repeats: 240 rows hold 80 patients.*`id: USUBJID`.*AVISIT: 'Week 12'"),
        ("long-format", {"id": "USUBJID"}, "more than one value for .* patients.*AVISIT: 'Week 12'"),
        ("redcap-events", {}, "'record_id' repeats.*redcap_event_name: 'week_12_arm_1'"),
        ("excel-errors", {}, r"'y', row 2 \(and 29 more\): '#DIV/0!'"),
        ("excel-errors", {"file": "formula.xlsx"}, "'y', row 2 .*'=E2/4' is a formula with no stored value"),
        ("xls-noise-in-json", {}, r"'y', row 2 \(and 29 more\): '#DIV/0!'"),
        ("label-or-code", {}, "1 is ambiguous.*'label 1'.*'code 1'"),
        ("y-or-blank-flag", {}, r'only Y and blanks.*levels: \["", Y\]'),
    ],
)
def test_refusals(name, keys, message):
    with pytest.raises(lp.StudyError, match=message):
        lp.fit(case(name, **keys))


@pytest.mark.parametrize(
    ("name", "keys", "outcome", "benefit"),
    [
        ("far-cell", {}, "y", 1.9),
        ("unused-bad-date", {}, "y", 1.9),
        ("label-swaps-arms", {}, "y", 1.9),
        ("label-or-code", {"treated": "label 1"}, "y", 1.9),
        ("label-or-code", {"treated": "code 1"}, "y", -1.9),
        ("label-or-code", {"control": 0}, "y", 1.9),
        ("label-reverses-outcome", {}, "b", 0.924),
        ("yes-1-no-2", {}, "cured", 0.639),
    ],
)
def test_benefits(name, keys, outcome, benefit):
    assert interval(case(name, **keys), outcome)[0] == pytest.approx(benefit, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "code", "count", "clean", "large_sample_size"),
    [
        ("code-99-ordinal", 99, 6, lambda: case("code-99-ordinal", file="blank.csv"), 41),
        ("code-999-baseline", 999, 3, lambda: case("code-999-baseline", file="blank.csv"), 48),
        ("code-minus99-outcome", -99, 3, lambda: case("code-999-baseline", file="blank.csv"), 48),
    ],
)
def test_a_missing_code_is_named_and_can_be_declared(name, code, count, clean, large_sample_size):
    assert f"holds {code} in {count} rows" in lp.fit(case(name)).warnings[0]
    assert f": [{code}]}}`" in lp.fit(case(name)).warnings[0]
    declared = case(name, missing=[code])
    assert size(declared) == size(clean())
    assert size(lp.load_study(declared, approximation="large-sample")) == large_sample_size
    assert not any("code" in text for text in lp.fit(declared).warnings)


@pytest.mark.parametrize("code", [9, "not assessed"])
def test_a_level_labelled_not_assessed(code):
    assert "9, labelled 'Not assessed', in 6 rows" in lp.fit(case("labelled-not-assessed")).warnings[0]
    found = lp.fit(case("labelled-not-assessed", missing={"grade": code}))
    assert found.risk_difference == pytest.approx(0.232, abs=5e-4)


def test_rows_become_patients():
    week_12 = case("long-format", id="USUBJID", where={"AVISIT": "Week 12"})
    assert size(week_12) == size(case("long-format", file="week12.csv")) == size(case("percent-baseline"))
    assert size(lp.load_study(week_12, approximation="large-sample")) == 49
    assert interval(case("duplicated-rows", id="id"), "grade")[1:] == pytest.approx((0.259, 1.25), rel=4e-3)
    redcap = case("redcap-events", id="record_id", where={"redcap_event_name": "week_12_arm_1"})
    assert interval(redcap, "score") == pytest.approx((4.2, 0.159, 8.24), abs=6e-3)


def test_a_per_cent_fall_is_the_ratio_worked_out_beforehand():
    stated = lp.load_study(case("percent-improvement"), **{"pasi.change": "percent", "pasi.responder": "-75%"})
    frame = pd.read_csv(EXPORTS / "percent-improvement" / "pilot.csv").assign(ratio=lambda d: d.pasi / d.pasi0)
    by_hand = lp.load_study(EXPORTS / "percent-improvement" / "ratio.yaml", pilot=frame, **{"ratio.baseline": "pasi0"})
    assert lp.fit(stated).risk_difference == pytest.approx(lp.fit(by_hand).risk_difference)
    assert size(stated) == size(by_hand)


def test_single_precision_values_meet_their_threshold():
    single, text = lp.fit(case("stata-float")), lp.fit(case("stata-float", file="f32c.csv"))
    assert single.standard["risk_difference"]["estimate"] == pytest.approx(0.40 - 0.75)
    assert single.loglik == pytest.approx(text.loglik)


def test_values_that_the_file_declares_missing_are():
    assert lp.fit(case("spss-declared-missing-binary")).risk_difference == pytest.approx(25 / 39 - 15 / 39)
    stata = pd.read_stata(EXPORTS / "stata-labelled-missing" / "ext.dta", convert_categoricals=False)
    assert lp.fit(case("stata-labelled-missing")).loglik == pytest.approx(
        lp.fit(case("stata-labelled-missing"), stata).loglik
    )


def test_a_flag_is_read_as_the_message_says():
    frame = pd.read_csv(EXPORTS / "y-or-blank-flag" / "pilot.csv")
    expected = lp.fit(case("y-or-blank-flag"), frame.fillna("N")).loglik
    flagged = lp.load_study(case("y-or-blank-flag"), **{"FLAG.levels": ["", "Y"]})
    assert [lp.fit(flagged).loglik, lp.fit(flagged, frame).loglik] == pytest.approx([expected] * 2)


def test_only_json_reaches_standard_output():
    """In another process, as xlrd binds its log to standard output when it is imported."""
    study = EXPORTS / "xls-noise-in-json" / "study.yaml"
    command = [sys.executable, "-m", "latentpower", "fit", os.fspath(study), "--json", "--set", "y.column=age"]
    assert json.loads(subprocess.check_output(command))["n_used"] == 120
