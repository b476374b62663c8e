"""Files that say more than their values, from tests/exports. Each right value is that of the same patients in a clean
file, and each message's remedy is followed."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import latentpower as lp
from helpers import ROOT

EXPORTS = ROOT / "tests" / "exports"


def case(name, changes=None):
    return lp.load_study(EXPORTS / name / "study.yaml", **(changes or {}))


def benefit(result):
    (test,) = result.tests.values()
    return test["estimate"]


def size(study):
    return lp.sample_size(study).n_treatment


@pytest.mark.parametrize(
    ("name", "used", "expected", "said"),
    [
        ("chart-sheet-number", 40, 10.6, "sheet 'Week 12'"),
        ("hidden-sheet-number", 40, 10.6, "sheet 'Week 12'"),
        ("merged-arm-cells", 40, 1.82, "sheet"),
        ("xlsx-strict", 40, 7.9, "sheet 'Sheet1'"),
        ("xlsx-x000d", 40, 8.095, "sheet"),
        ("xpt-code-page", 40, 8.685, "data set"),
        ("checked-unchecked", 40, 0.75 - 0.25, ""),
        ("sas-short-numeric", 40, 0.80 - 0.45, "data set"),
        ("pandas-xpt-zero", 80, 0.45 - 0.175, "data set"),
    ],
)
def test_what_the_owner_sees_is_analysed(name, used, expected, said):
    found = lp.analyse(case(name))
    assert (found.n_read, found.n_used, benefit(found)) == (used, used, pytest.approx(expected, rel=5e-3))
    assert said in str(found)


def test_a_chart_has_no_patients():
    with pytest.raises(lp.StudyError, match="1 is the chart 'Chart1'. Choose from: Week 12, Week 24"):
        lp.analyse(case("chart-sheet-number", {"data.sheet": 1}))
    assert benefit(lp.analyse(case("chart-sheet-number", {"data.sheet": "Week 24"}))) == pytest.approx(-0.92, abs=5e-3)


def test_per_cent_cells_are_read_as_they_are_shown():
    assert size(case("excel-per-cent")) == size(case("excel-per-cent", {"pilot.file": "pilot.csv"})) > 2
    assert "50% is 50" in " ".join(lp.fit(case("excel-per-cent")).warnings)


def test_the_zeros_that_pandas_reads_from_a_transport_file():
    frame = pd.read_sas(EXPORTS / "pandas-xpt-zero" / "d.xpt")
    assert benefit(lp.analyse(case("pandas-xpt-zero"), data=frame)) == pytest.approx(0.45 - 0.175)


def test_a_library_of_two_data_sets():
    with pytest.raises(lp.StudyError, match="data sets .* all have the study's columns. Name one as `sheet`"):
        lp.fit(case("xpt-two-datasets"))
    first = case("xpt-two-datasets", {"pilot.sheet": 1})
    assert (lp.fit(first).n_read, size(first)) == (30, 57)
    assert lp.fit(first).outcomes["PAIN"]["arms"]["all"] == pytest.approx(49.9, abs=0.05)


def test_a_character_variable_is_categories():
    frame, _ = pyreadstat.read_xport(EXPORTS / "text-site-as-slope" / "data.xpt")
    x = np.column_stack([frame.ARM == "T", pd.get_dummies(frame.SITEGR1)]).astype(float)
    expected = pytest.approx(np.linalg.lstsq(x, frame.CHG)[0][0])
    for data in ({}, {"data": frame}):
        found = lp.analyse(case("text-site-as-slope"), **data)
        assert benefit(found) == expected
        assert "SITEGR1 enters as 5 categories" in str(found)
    numbers = frame.astype({"SITEGR1": int})
    slope = lp.analyse(case("text-site-as-slope"), data=numbers)
    assert "SITEGR1 enters as a slope" in str(slope)
    assert "`data.categorical`" in " ".join(slope.warnings)
    assert benefit(lp.analyse(case("text-site-as-slope", {"data.categorical": "SITEGR1"}), data=numbers)) == expected


def test_imputed_records_are_counted():
    found = lp.analyse(case("locf-rows-unreported"))
    assert "16 of the 40 values of CHG are imputed records (DTYPE is LOCF)." in found.data_read
    assert "`DTYPE: \"\"` to `where`; to keep them, `DTYPE: ['', 'LOCF']`" in " ".join(found.warnings)
    observed = lp.analyse(case("locf-rows-unreported", {"data.where": {"DTYPE": ""}}))
    assert (observed.n_used, observed.data_read) == (24, [])
    kept = lp.analyse(case("locf-rows-unreported", {"data.where": {"DTYPE": ["", "LOCF"]}}))
    assert (benefit(kept), kept.data_read) == (benefit(found), found.data_read)
    assert "imputed" not in " ".join(kept.warnings)


@pytest.mark.parametrize("third", ["1,000", "1.000"])
def test_doses_that_look_alike_are_not_pooled(third):
    frame = pd.read_csv(EXPORTS / "dose-labels-pooled" / "data.csv", dtype=str).replace({"dose": {"1,000": third}})
    found = lp.analyse(case("dose-labels-pooled"), data=frame)
    assert (found.arms["treated"]["patients"], found.left_out) == (20, {"in another arm": 20})


def test_north_america():
    assert "add `missing: {region: []}` under `data`" in " ".join(lp.analyse(case("region-na")).warnings)
    kept = lp.analyse(case("region-na", {"data.missing": {"region": []}}))
    frame = pd.read_csv(EXPORTS / "region-na" / "data.csv").fillna("America")
    assert (kept.n_used, benefit(kept)) == (40, pytest.approx(benefit(lp.analyse(case("region-na"), data=frame))))
    dropped = lp.analyse(case("region-na", {"data.missing": {"region": ["NA"]}}))
    assert dropped.n_used < 40
    assert "holds NA" not in " ".join(dropped.warnings)


@pytest.mark.parametrize("separator", ";,\t")
def test_points_beside_hundreds(separator, tmp_path):
    text = (EXPORTS / "thousands-points" / "pilot.csv").read_text()
    (tmp_path / "pilot.csv").write_text(text.replace(";", separator))
    study = case("thousands-points", {"pilot.file": tmp_path / "pilot.csv"})
    with pytest.raises(lp.StudyError, match="thousands mark. Set pilot.decimal"):
        lp.fit(study)
    plain = case("thousands-points", {"pilot.file": "plain.csv"})
    assert size(lp.load_study(study, **{"pilot.decimal": ","})) == size(plain)


def test_summary_rows_are_not_patients(tmp_path):
    pd.read_excel(EXPORTS / "summary-rows" / "d.xlsx").to_csv(tmp_path / "d.csv", index=False)
    for changes in ({}, {"pilot.file": tmp_path / "d.csv", "pilot.id": "id"}):
        found = lp.sample_size(case("summary-rows", changes))
        assert found.n_treatment == 52
        assert "2 rows (23, 24) as ['Mean', 'SD']" in " ".join(found.warnings)


def with_rows_below(labels, values):
    scores = np.random.default_rng(0).normal(50, 5, 30).round(1)
    below = values(pd.Series(scores))
    pilot = pd.DataFrame({"id": [*map(str, range(30)), *labels], "y": [*scores, *below]})
    outcomes = [{"name": "y", "type": "continuous", "effect": 3}]
    return lp.sample_size({"endpoint": "co-primary", "outcomes": outcomes, "pilot": {}}, pilot=pilot)


@pytest.mark.parametrize(
    "labels", [("M", "SD"), ("Average", "STDEV.S"), ("Mittelwert", "Standardabweichung"), ("Moyenne", "Écart-type")]
)
def test_words_below_numbered_patients_go_with_a_summary(labels):
    found = with_rows_below(labels, lambda y: [y.mean(), y.std()])
    assert found.n_treatment == with_rows_below([], lambda y: []).n_treatment
    assert "2 rows" in found.warnings[0]


def test_the_quartiles_of_a_summary_are_not_patients():
    found = with_rows_below(pd.Series([1]).describe().index, pd.Series.describe)
    assert found.n_treatment == with_rows_below([], lambda y: []).n_treatment


@pytest.mark.parametrize("digits", [2, 14])
def test_a_mean_that_has_no_label_is_known_by_its_value(digits):
    assert (
        "holds the mean of the rows above" in with_rows_below(["31"], lambda y: [round(y.mean(), digits)]).warnings[0]
    )
    assert not with_rows_below(["31"], lambda y: [round(y.mean(), 1)]).warnings


def test_stray_quotes_swallow_no_rows(tmp_path):
    with pytest.raises(lp.StudyError, match="row 5 opens a quote that runs to row 26"):
        lp.analyse(case("tsv-stray-quotes"))
    (tmp_path / "d.tsv").write_text((EXPORTS / "tsv-stray-quotes" / "d.tsv").read_text().replace('"', ""))
    found = lp.analyse(case("tsv-stray-quotes", {"data.file": tmp_path / "d.tsv"}))
    assert (found.n_read, benefit(found)) == (40, pytest.approx(8.41, abs=5e-3))


def test_words_as_levels_are_never_called_missing():
    frame = pd.read_csv(EXPORTS / "checked-unchecked" / "d.csv").replace({"Checked": "Healed", "Unchecked": "Open"})
    with pytest.raises(lp.StudyError, match=r"`levels`, lowest first; the column holds \['Healed', 'Open'\].$"):
        lp.analyse(case("checked-unchecked"), data=frame)
    assert benefit(lp.analyse(case("checked-unchecked", {"ok.levels": ["Open", "Healed"]}), data=frame)) == 0.5


def test_an_old_workbook_with_every_feature():
    found, plain = (lp.analyse(case("xls-features", {"data.file": file})) for file in ("d.xls", "d.csv"))
    assert (found.n_read, benefit(found)) == (40, pytest.approx(benefit(plain)))
    assert "sheet 'Week 12' hides 1 row, from row 4" in " ".join(found.warnings)


@pytest.mark.parametrize("stated", [{}, {"decimal": ","}])
def test_codes_arms_and_levels_may_have_three_decimals_after_a_comma(tmp_path, stated):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": np.arange(40) % 2, "y": rng.normal(50, 9, 40).round(3), "r": rng.integers(2, size=40)})
    frame.loc[[3, 5, 8], "y"] = 99
    frame.astype(float).to_csv(tmp_path / "d.csv", sep=";", decimal=",", float_format="%.3f", index=False)
    outcomes = [{"name": "y", "type": "continuous"}, {"name": "r", "type": "binary", "levels": [0, 1]}]
    keys = {"endpoint": "co-primary", "method": "standard", "outcomes": outcomes}
    source = {"arm": "arm", "treated": 1, "missing": [99]}
    found = lp.analyse(keys | {"data": source | stated | {"file": tmp_path / "d.csv"}})
    assert found.outcomes["y"]["missing"] == 3
    assert found.tests == lp.analyse(keys | {"data": source}, data=frame).tests


def test_a_note_merged_across_some_columns_is_no_arm(tmp_path):
    frame = pd.DataFrame({"id": range(20), "arm": ["A", "B"] * 10, "y": np.random.default_rng(1).normal(size=20)})
    with pd.ExcelWriter(tmp_path / "d.xlsx", engine="openpyxl") as book:
        frame.to_excel(book, index=False)
        book.sheets["Sheet1"]["A22"] = "Note: locked"
        book.sheets["Sheet1"].merge_cells("A22:B22")
    keys = {"endpoint": "co-primary", "outcomes": [{"name": "y", "type": "continuous"}]}
    assert lp.analyse(keys | {"data": {"file": tmp_path / "d.xlsx", "arm": "arm", "treated": "B"}}).n_used == 20
