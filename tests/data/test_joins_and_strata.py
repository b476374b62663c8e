"""An outcome's own file gives what the merged file gives, and strata what a covariate of their combination gives."""

import hashlib
import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf

import latentpower as lp
from helpers import patients
from latentpower.data.reading import read_trial

WIDE = patients(90).round(2).assign(id=np.arange(1, 91), sex=np.resize(["F", "M", "M", "F", "M"], 90))
KEYS = {"arm": "arm", "treated": 1, "id": "id"}


def study(data, *outcomes, **keys):
    outcomes = [{"type": "continuous"} | outcome for outcome in outcomes]
    keys = {"endpoint": "co-primary", "method": "standard", "outcomes": outcomes, "data": KEYS | data} | keys
    return lp.load_study(keys)


def long(frame):
    """ADaM's layout for d, beside another parameter and another visit, in another order."""
    own = frame[["id"]].assign(PARAMCD="D", AVISIT="Week 8", AVAL=frame.d, BASE=frame.base)
    return pd.concat([own.assign(PARAMCD="E", BASE=1.5), own.assign(AVISIT="Week 4", AVAL=0), own[::-1]])


@pytest.fixture
def joined(tmp_path):
    def save(subjects=WIDE, values=WIDE, **data):
        subjects.drop(columns=["d", "base"]).to_csv(tmp_path / "adsl.csv", index=False)
        pyreadstat.write_xport(long(values), tmp_path / "adqs.xpt", table_name="ADQS")
        own = {"name": "d", "file": tmp_path / "adqs.xpt", "column": "AVAL", "where": {"PARAMCD": "D"}}
        data = {"file": tmp_path / "adsl.csv", "where": {"AVISIT": "Week 8"}} | data
        return study(data, {"name": "c"}, own | {"baseline": "BASE", "covariates": "site"})

    return save


def assert_merged(found, frame):
    merged = study({"file": frame}, {"name": "c"}, {"name": "d", "baseline": "base", "covariates": "site"})
    expected = read_trial(merged, "data")
    np.testing.assert_array_equal(found.recorded, expected.recorded)
    np.testing.assert_allclose(found.x, expected.x)


def test_an_outcomes_own_file(joined):
    found = read_trial(joined(WIDE.assign(id=[f"{number:03}" for number in WIDE.id])), "data")
    assert_merged(found, WIDE)
    assert (found.account[0], found.notes) == ("d is in the data set 'ADQS' of adqs.xpt, joined by id.", [])


def test_the_population_is_the_studys_files(joined):
    found = read_trial(joined(where={"AVISIT": "Week 8", "sex": "M"}), "data")
    assert_merged(found, WIDE[WIDE.sex == "M"])
    assert found.notes == []


def test_patients_on_one_side_are_counted(joined):
    both = joined(WIDE[:87], WIDE[5:])
    assert_merged(read_trial(both, "data"), WIDE[5:87])
    found = lp.analyse(both)
    assert (found.n_read, found.left_out) == (87, {"no value of BASE": 5})
    assert "no row for 5 of the data's 87 patients" in str(found)
    assert "has 3 patients whom the data lacks" in " ".join(found.warnings)
    unadjusted = lp.analyse(both, **{"d.baseline": None})
    assert (unadjusted.n_used, unadjusted.outcomes["d"]["missing"]) == (87, 5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.id": None}, "outcome 'd': file .*id is missing"),
        ({"d.column": "AVLA"}, "outcome 'd': file .*no column 'AVLA'. Did you mean 'AVAL'"),
        ({"d.where": None}, "'AVAL' of adqs.xpt has more than one value|'BASE' of adqs.xpt has more than one value"),
        ({"d.covariates": ["age"]}, "no column 'age'"),
        ({"data.where": {"VISIT": 1}}, "no column 'VISIT'"),
        ({"d.sha256": "0" * 64}, "--set d.sha256=null"),
        ({"c.sheet": "ADQS"}, "outcome 'c': sheet .* own `file`"),
        ({"pilot": KEYS | {"file": "other.csv"}}, "both the pilot and the data.*--set pilot=null"),
    ],
)
def test_refusals_of_a_join(changes, message, joined):
    with pytest.raises(lp.StudyError, match=message):
        read_trial(lp.load_study(joined(), **changes), "data")


def test_files_that_share_no_patient(joined):
    with pytest.raises(lp.StudyError, match=r"none of the data's patients: its ids are like \[1, 2\].*\['S1', 'S2'\]"):
        read_trial(joined(WIDE.assign(id=[f"S{number}" for number in WIDE.id])), "data")


def test_a_report_records_every_file(joined, tmp_path):
    expected = lp.analyse(joined()).tests
    lp.analyse(joined(), output=tmp_path / "out")
    stored = tmp_path / "out" / "results.json"
    inputs = json.loads(stored.read_text("utf-8"))["inputs"]
    for part, name in ((inputs["data"], "adsl.csv"), (inputs["outcomes"][1], "adqs.xpt")):
        assert (part["file"], part["sha256"]) == (
            f"../{name}",
            hashlib.sha256((tmp_path / name).read_bytes()).hexdigest(),
        )
    assert lp.analyse(stored).tests == expected
    (tmp_path / "adqs.xpt").write_bytes((tmp_path / "adqs.xpt").read_bytes().replace(b"Week 4", b"Week 2"))
    with pytest.raises(lp.StudyError, match="'adqs.xpt' is not the file that sha256 records.*--set d.sha256=null"):
        lp.analyse(stored)
    assert lp.analyse(stored, **{"d.sha256": None}).tests == expected
    assert "joined by id" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("method", ["latent", "latent-by-arm"])
def test_strata_are_the_combination_of_their_columns(method):
    outcomes = [{"name": "c", "responder": 0}, {"name": "d", "baseline": "base", "responder": 0}]
    keys = {"endpoint": "composite", "method": method}
    found = lp.analyse(study({"file": WIDE, "strata": ["site", "sex"]}, *outcomes, **keys))
    by_hand = [outcome | {"covariates": "both"} for outcome in outcomes]
    expected = lp.analyse(study({"file": WIDE.assign(both=WIDE.site + WIDE.sex)}, *by_hand, **keys))
    assert found.tests["risk_difference"]["estimate"] == pytest.approx(expected.tests["risk_difference"]["estimate"])
    assert "The strata are site × sex: 6, of" in str(found)


def test_each_patients_stratum():
    frame = WIDE.assign(sex=WIDE.sex.mask(WIDE.index < 2))
    found = read_trial(study({"file": frame, "strata": ["site", "sex"]}, {"name": "c", "covariates": "sex"}), "data")
    assert (found.left_out, len(found.terms)) == ({"no value of sex": 2}, 5)
    assert pd.factorize(found.strata)[0].tolist() == pd.factorize((frame.site + frame.sex)[2:])[0].tolist()


@pytest.mark.parametrize("method", ["standard", "latent"])
def test_tiny_and_one_armed_strata(method):
    frame = WIDE.copy()
    frame.loc[[0, 1, 2, 89], "site"] = ["alone", "treated only", "treated only", "unmeasured"]
    frame.loc[89, "c"] = np.nan
    found = lp.analyse(study({"file": frame, "strata": "site"}, {"name": "c"}, method=method))
    assert found.tests["c"]["estimate"] == pytest.approx(
        smf.ols("c ~ arm + site", frame.dropna()).fit().params["arm"], rel=1e-5
    )
    assert "3 of the 6 strata" in " ".join(found.warnings)


def test_strata_that_cannot_serve():
    with pytest.raises(lp.StudyError, match="no stratum of ward has both treated patients and controls"):
        lp.analyse(study({"file": WIDE.assign(ward=WIDE.index // 15), "strata": "ward"}, {"name": "c"}))
    with pytest.raises(lp.StudyError, match="strata: id gives 90 strata"):
        lp.analyse(study({"file": WIDE, "strata": "id"}, {"name": "c"}))
    frame = WIDE.assign(site=WIDE.site.mask(WIDE.index < 3, "east"))
    by_arm = study({"file": frame, "strata": "site"}, {"name": "c", "responder": 0}, endpoint="composite")
    warnings = lp.analyse(by_arm, method="latent-by-arm").warnings
    assert "leaves out the 3 patients of strata that lack an arm" in str(warnings)
    one = lp.analyse(study({"file": WIDE.assign(site="only"), "strata": "site"}, {"name": "c"}))
    assert one.tests["c"] == lp.analyse(study({"file": WIDE}, {"name": "c"})).tests["c"] | {"adjusted_for": "site"}


def graded_trial(grades):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"arm": np.arange(300) % 2, "before": rng.choice(grades, 300)})
    data["Grade"] = (data.before - 0.8 - 0.7 * data.arm + rng.normal(size=300)).round().clip(0, 4)
    data["severity"] = np.where(data.before > 3, "severe", "moderate")
    outcome = {"name": "Grade", "type": "ordinal", "better": "lower", "levels": [0, 1, 2, 3, 4], "baseline": "before"}
    return {"endpoint": "composite", "outcomes": [outcome], "rule": {"Grade": {"change": -2}}}, data


@pytest.mark.parametrize(
    ("grades", "strata"), [([3, 4], ["before"]), ([3, 4], ["severity"]), ([2, 3, 4], ["severity"]), ([3], [])]
)
@pytest.mark.parametrize("method", ["standard", "latent", "latent-by-arm"])
def test_a_baseline_that_the_strata_fix_still_serves_a_rule(grades, strata, method):
    keys, data = graded_trial(grades)
    source = {"arm": "arm", "treated": 1, "strata": strata}
    responded = (data.Grade - data.before <= -2).groupby(data.arm)
    test = lp.analyse(keys | {"data": source}, data=data, method=method).tests["risk_difference"]
    assert [test["responders_control"], test["responders_treatment"]] == responded.sum().tolist()
    size = lp.power(keys | {"pilot": source}, 400, pilot=data, method=method)
    assert [size.response_control, size.response_treatment] == pytest.approx(responded.mean().tolist(), abs=0.05)


@pytest.mark.parametrize("method", ["standard", "latent"])
@pytest.mark.parametrize("lacking", ["the outcome", "the low dose and controls"])
def test_the_largest_stratum_may_have_nothing_to_give(method, lacking):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"arm": np.resize(["None", "Low", "High"], 180), "Y": rng.normal(size=180)})
    data["site"] = np.repeat(list("abcd"), [60, 45, 45, 30])
    column, value = ("Y", np.nan) if lacking == "the outcome" else ("arm", "High")
    data.loc[:59, column] = value
    source = {"arm": "arm", "control": "None", "strata": ["site"]}
    keys = {"endpoint": "co-primary", "doses": {"Low": 0.5, "High": 1}, "data": source, "method": method}
    test = lp.analyse(keys | {"outcomes": [{"name": "Y", "type": "continuous"}]}, data=data).tests["Low: Y"]
    fit = smf.ols("Y ~ I(arm == 'Low') + site", data[60:].query("arm != 'High'")).fit()
    assert (test["estimate"], test["p_two_sided"]) == pytest.approx((fit.params.iloc[1], fit.pvalues.iloc[1]))


def test_credit_for_other_strata_than_the_trials_is_queried():
    keys, pilot = graded_trial([3, 4])
    arms = {"arm": "arm", "treated": 1}
    keys |= {"pilot": arms | {"strata": ["severity"]}, "data": arms | {"file": "later.csv"}, "method": "standard"}
    for column, is_queried in (("site", True), ("Severity", False)):
        found = lp.power(keys, 400, pilot=pilot, **{"data.strata": [column]}).warnings
        assert any("the pilot's strata of severity" in warning for warning in found) == is_queried


def test_a_population_flag_in_an_outcomes_file_alone_is_queried(tmp_path):
    patients = pd.DataFrame({"id": range(60), "arm": np.arange(60) % 2, "EFFFL": np.repeat(["N", "Y"], [6, 54])})
    patients.assign(Y=np.random.default_rng(5).normal(size=60)).to_csv(tmp_path / "own.csv", index=False)
    outcome = {"name": "Y", "type": "continuous", "file": tmp_path / "own.csv"}
    source = {"id": "id", "arm": "arm", "treated": 1, "where": {"EFFFL": "Y"}}
    keys = {"endpoint": "co-primary", "outcomes": [outcome], "data": source}
    assert "excludes 6 patients in own.csv" in " ".join(lp.analyse(keys, data=patients[["id", "arm"]]).warnings)
    mended = lp.analyse(keys, data=patients)
    assert mended.n_used == 54
    assert "excludes" not in " ".join(mended.warnings)


def two_criteria(method):
    rng = np.random.default_rng(6)
    data = pd.DataFrame(rng.normal(size=(240, 2)) + rng.normal(size=(240, 1)), columns=["A", "B"])
    data = data.assign(arm=np.arange(240) % 2, site=np.repeat(list("abcd"), [100, 90, 48, 2]))
    outcomes = [{"name": name, "type": "continuous", "responder": 0} for name in "AB"]
    source = {"arm": "arm", "treated": 1, "strata": ["site"]}
    return {"endpoint": "composite", "method": method, "outcomes": outcomes, "data": source}, data


@pytest.mark.parametrize("method", ["latent-by-arm", "latent-rank"])
def test_a_stratum_with_one_arm_does_not_move_two_models(method):
    keys, data = two_criteria(method)
    data.loc[data.site == "c", ["A", "B"]] += 2
    data.loc[data.site == "c", "arm"] = 1
    with_it, without = (lp.analyse(keys, data=one).tests["risk_difference"] for one in (data, data[data.site != "c"]))
    assert with_it["p_value"] == pytest.approx(without["p_value"], rel=1e-4)


@pytest.mark.parametrize("method", ["latent-by-arm", "latent-rank"])
def test_a_stratums_only_control_may_lack_a_criterion(method):
    keys, data = two_criteria(method)
    whole = lp.analyse(keys, data=data).tests["risk_difference"]["estimate"]
    data.loc[238, "B"] = np.nan
    assert lp.analyse(keys, data=data).tests["risk_difference"]["estimate"] == pytest.approx(whole, abs=0.01)


def test_a_stratum_that_lacks_one_dose_still_serves_the_other():
    keys, data = two_criteria("latent-by-arm")
    data["arm"] = np.where((data.site == "a") & (data.index % 3 == 0), "Low", np.where(data.arm, "High", "None"))
    source = {"arm": "arm", "control": "None", "strata": ["site"]}
    both = lp.analyse(keys | {"doses": {"Low": 0.5, "High": 1}, "data": source}, data=data).tests
    alone = lp.analyse(keys | {"data": source | {"treated": "High"}}, data=data).tests
    assert both["High: risk_difference"]["p_value"] == pytest.approx(alone["risk_difference"]["p_value"], rel=1e-4)


@pytest.mark.parametrize("key", [{"baseline": "one"}, {"covariates": ["one"]}])
def test_a_constant_that_no_rule_needs_is_refused_beside_strata(key):
    keys, data = two_criteria("standard")
    keys["outcomes"][0] |= key
    with pytest.raises(lp.StudyError, match="'one' is constant"):
        lp.analyse(keys, data=data.assign(one=1))
