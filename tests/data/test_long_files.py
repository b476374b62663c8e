"""Long files, pooled arms, doses and changes give the arrays that the same patients give in a wide file."""

import numpy as np
import pandas as pd
import pytest

import latentpower as lp
from latentpower.data.reading import read_trial
from latentpower.resources import DATA, examples
from latentpower.study.schema import Outcome, validate
from latentpower.study.sources import Sources
from latentpower.study.transforms import Transform

COUNT = 60
RNG = np.random.default_rng(11)
WIDE = pd.DataFrame(
    {
        "USUBJID": [f"S{number}" for number in RNG.permutation(COUNT)],
        "TRTP": ["Placebo", "Low", "High"] * (COUNT // 3),
        "AGE": RNG.integers(30, 70, COUNT),
    }
    | {f"{name}{week}": RNG.normal(40, 6, COUNT).round(1) for name in ("ALT", "AST") for week in (0, 4, 12)}
)
LONG = pd.DataFrame(
    {"USUBJID": row.USUBJID, "TRTP": row.TRTP, "AGE": row.AGE, "PARAMCD": name, "AVISIT": f"Week {week}"}
    | {"AVAL": row[f"{name}{week}"], "BASE": row[f"{name}0"], "ABLFL": "Y" if week == 0 else ""}
    for _, row in WIDE.iterrows()
    for name in ("ALT", "AST")
    for week in (0, 4, 12)
)
ARMS = {"arm": "TRTP", "treated": ["Low", "High"]}
WEEK_12 = ARMS | {"id": "USUBJID", "where": {"AVISIT": "Week 12"}}


def read(frame, source, *outcomes, role="pilot", **keys):
    """A DataFrame, or with `frame` None the source's file."""
    outcomes = [{"type": "continuous"} | outcome for outcome in outcomes]
    study = validate({"endpoint": "co-primary", "outcomes": outcomes, role: source} | keys)
    return read_trial(study.reading(Sources(frames={role: frame})), role)


def parameter(name, **keys):
    return {"name": name, "column": "AVAL", "where": {"PARAMCD": name}} | keys


def wide(frame=WIDE, **keys):
    return read(frame, ARMS, *({"name": f"{name}12", "baseline": f"{name}0"} | keys for name in ("ALT", "AST")))


def assert_same(found, expected):
    np.testing.assert_allclose(found.x, expected.x)
    np.testing.assert_allclose(found.recorded, expected.recorded)
    assert found.uses == expected.uses


@pytest.mark.parametrize(
    "baseline", ["BASE", {"where": {"AVISIT": "Week 0"}}, {"column": "AVAL", "where": {"ABLFL": "Y"}}], ids=str
)
def test_each_parameter_has_its_own_baseline(baseline):
    found = read(LONG, WEEK_12, *(parameter(name, baseline=baseline, covariates="AGE") for name in ("ALT", "AST")))
    assert_same(found, wide(covariates="AGE"))
    assert (found.read, found.unmatched, found.notes) == (COUNT, 0, [])
    assert found.arm_labels == ["Placebo", "Low + High"]
    assert found.terms[:2] == ["BASE (ALT)" if baseline == "BASE" else "baseline ALT", "AGE"]


def test_the_arm_and_covariates_may_stand_on_any_row():
    first = ~LONG.USUBJID.duplicated()
    sparse = LONG.assign(TRTP=LONG.TRTP.where(first), AGE=LONG.AGE.where(first))
    outcomes = [parameter(name, baseline="BASE", covariates="AGE") for name in ("ALT", "AST")]
    assert_same(read(sparse, WEEK_12, *outcomes), wide(covariates="AGE"))


def test_dropouts_stay_unless_the_files_where_removes_them():
    left = LONG[~(LONG.USUBJID.isin(WIDE.USUBJID[:5]) & (LONG.AVISIT == "Week 12"))]
    outcomes = [parameter(n, baseline="BASE", where={"PARAMCD": n, "AVISIT": "Week 12"}) for n in ("ALT", "AST")]
    blanked = WIDE.assign(ALT12=WIDE.ALT12[5:], AST12=WIDE.AST12[5:])
    assert_same(read(left, ARMS | {"id": "USUBJID"}, *outcomes), wide(blanked))
    removed = read(left, WEEK_12, *outcomes)
    assert_same(removed, wide(WIDE[5:]))
    assert (removed.read, removed.unmatched) == (COUNT - 5, 5)


def test_a_missing_baseline_is_never_another_parameters():
    lacking = (WIDE.USUBJID[0] == LONG.USUBJID) & (LONG.PARAMCD == "ALT")
    found = read(LONG.assign(BASE=LONG.BASE.mask(lacking)), WEEK_12, parameter("ALT", baseline="BASE"))
    assert found.left_out == {"no value of BASE": 1}
    unmeasured = LONG[(LONG.PARAMCD == "AST") | (LONG.AVISIT != "Week 0")]
    with pytest.raises(lp.StudyError, match="baseline: where: none of its rows"):
        read(unmeasured, WEEK_12, parameter("ALT", baseline={"where": {"AVISIT": "Week 0"}}))


def test_where_needs_no_id_if_it_leaves_one_row_each():
    found = read(LONG, ARMS | {"where": {"avisit": "week 12", "ABLFL": None}}, parameter("ALT"))
    np.testing.assert_allclose(found.recorded[0], WIDE.ALT12)
    assert found.notes == []


def test_a_stray_second_value_is_warned_of():
    slipped = LONG.assign(AGE=LONG.AGE.mask(LONG.index == 0, 20), TRTP=LONG.TRTP.mask(LONG.index == 0, "Low"))
    found = read(slipped, WEEK_12, parameter("ALT", covariates="AGE"))
    assert_same(found, read(WIDE, ARMS, {"name": "ALT12", "covariates": "AGE"}))
    assert [note.split("'")[1] for note in found.notes] == ["AGE", "TRTP"]


@pytest.mark.parametrize(
    ("frame", "source", "outcomes", "message"),
    [
        (LONG, WEEK_12, [{"name": "AVAL"}], "more than one value for .*PARAMCD: 'AST'"),
        (LONG, WEEK_12 | {"where": {"AVISIT": "Week 2"}}, [parameter("ALT")], "Choose from: Week 0, Week 4, Week 12"),
        (LONG, WEEK_12 | {"where": {"AVISIT": "Week 4", "ABLFL": "Y"}}, [parameter("ALT")], "meets all of"),
        (LONG, WEEK_12 | {"id": None}, [parameter("ALT"), parameter("AST")], "id is missing.*`id: USUBJID`"),
        (LONG, WEEK_12, [parameter("ALT", baseline="AVAL")], "the outcome's own column"),
        (LONG, WEEK_12, [parameter("ALT", change="percent")], "change needs a baseline"),
        (LONG, WEEK_12 | {"missing": {"AVLA": [9]}}, [parameter("ALT")], "no column 'AVLA'. Did you mean 'AVAL'"),
        (
            LONG.assign(BASE=LONG.BASE.mask(LONG.index < 3, 0)),
            WEEK_12,
            [parameter("ALT", baseline="BASE", change="percent")],
            "no per cent change",
        ),
        (LONG.assign(USUBJID=LONG.USUBJID.mask(LONG.index == 2)), WEEK_12, [parameter("ALT")], "row 3.*no USUBJID"),
        (LONG.assign(TRTP=LONG.TRTP.mask(LONG.index == 2, "Low")), WEEK_12, [parameter("ALT")], "has one arm"),
        (WIDE, {"treated": "Low"}, [{"name": "ALT12"}], "pilot: arm is missing"),
        (WIDE, {"arm": "TRTP"}, [{"name": "ALT12"}], "pilot: treated is missing"),
        (WIDE, ARMS | {"blinded": True}, [{"name": "ALT12"}], "blinded"),
        (WIDE, ARMS | {"control": "Low"}, [{"name": "ALT12"}], "named for two arms"),
        (WIDE, ARMS | {"treated": {"A": "Low"}}, [{"name": "ALT12"}], "a pilot has one treated arm"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(frame, source, outcomes, message):
    with pytest.raises(lp.StudyError, match=message):
        read(frame, source, *outcomes)


def test_changes():
    np.testing.assert_allclose(wide(change="difference").recorded[0], WIDE.ALT12 - WIDE.ALT0, atol=1e-12)
    logged = wide(change="percent", transform="log")
    np.testing.assert_allclose(logged.recorded[0], 100 * (WIDE.ALT12 / WIDE.ALT0 - 1), atol=1e-10)
    np.testing.assert_allclose(
        logged.scales[0].transform(logged.recorded[0]), np.log(WIDE.ALT12 / WIDE.ALT0), atol=1e-12
    )
    assert np.corrcoef(logged.x[2], np.log(WIDE.ALT0))[0, 1] == pytest.approx(1)
    assert logged.terms == ["log ALT0", "log AST0"]
    for transform in (logged.scales[0].transform, wide(change="percent", transform="box-cox").scales[0].transform):
        assert transform.inverse(transform(-75.0)) == pytest.approx(-75)


def test_a_change_that_equals_its_threshold_is_exact():
    frame = WIDE.assign(ALT0=(4 * WIDE.ALT12).round(1), AST0=(WIDE.AST12 + 1.1).round(1))
    frame.loc[0, ["ALT0", "AST0"]] = 50.0  # a constant outcome is refused
    assert set(wide(frame, change="percent").recorded[0, 1:]) == {-75}
    assert set(wide(frame, change="difference").recorded[1, 1:]) == {-1.1}


def test_the_transform_of_a_design_without_data():
    def stated(**keys):
        return Transform.stated(Outcome(name="a", type="continuous", **keys))

    assert stated(change="percent")(-75.0) == -75
    assert stated(transform="log")(5.0) == pytest.approx(np.log(5))
    assert stated(transform="log", change="percent")(-75.0) == pytest.approx(np.log(0.25))
    with pytest.raises(lp.StudyError, match="box-cox estimates its power"):
        stated(transform="box-cox")


def test_a_pilot_without_arms():
    found = read(WIDE, {}, {"name": "ALT12", "baseline": "ALT0", "transform": "box-cox"})
    assert (found.arm.tolist(), found.arm_labels) == ([0] * COUNT, [])
    assert not found.x[1].any()


@pytest.mark.parametrize(
    ("doses", "treated", "noted"),
    [
        (["High", "Low"], None, False),
        (["High", "Low"], ["Low", "High"], False),
        (["B", "A"], {"A": "Low", "B": ["High"]}, False),
        (["B", "A"], ["High", "Low"], True),
    ],
)
def test_doses_follow_the_studys_order(doses, treated, noted):
    source = {"arm": "TRTP", "treated": treated}
    found = read(WIDE, source, {"name": "ALT12"}, role="data", doses=dict.fromkeys(doses, 1))
    assert (found.arm[:3].tolist(), found.x[1, :3].tolist()) == ([0, 2, 1], [0, 1, 1])
    assert found.arm_labels == ["Placebo", "High", "Low"]
    assert any("B is 'High'" in note for note in found.notes) == noted


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"arm": "TRTP"}, "data: treated: no row .* holds 'A'"),
        ({"arm": "TRTP", "treated": "Low"}, "does not say which arm"),
        ({"arm": "TRTP", "treated": {"A": "Low"}}, "the dose 'B' is missing"),
        ({"arm": "TRTP", "treated": {"A": "Low", "C": "High"}}, "'C' is not one of the `doses`"),
        ({"arm": "TRT", "treated": ["Low", "High"]}, "the data has no column 'TRT'"),
        ({}, "data: arm is missing"),
        (ARMS | {"blinded": True}, "data: blinded is for a pilot"),
    ],
)
def test_a_finished_trials_refusals_never_speak_of_its_pilot(source, message):
    with pytest.raises(lp.StudyError, match=message):
        read(WIDE, source, {"name": "ALT12"}, role="data", doses={"A": 0.5, "B": 1})


@pytest.mark.parametrize(
    ("values", "keys", "levels", "first"),
    [
        ([1], {"type": "binary"}, [0, 1], 1),
        (["No"], {"type": "binary"}, ["No", "Yes"], 0),
        ([2, 0], {"type": "ordinal", "control": [0.25] * 4}, [0, 1, 2, 3], 2),
        ([4, 2], {"type": "ordinal", "control": [0.25] * 4}, [1, 2, 3, 4], 3),
        (["b"], {"type": "ordinal", "levels": ["a", "b", "c"]}, ["a", "b", "c"], 1),
    ],
)
def test_a_finished_trial_may_lack_a_level(values, keys, levels, first):
    found = read(WIDE.assign(y=np.resize(values, COUNT)), ARMS, {"name": "y"} | keys, role="data")
    assert (found.levels, found.recorded[0, 0]) == ([levels], first)


def test_a_resampled_frame_is_only_warned_of():
    outcome = {"name": "ALT12", "type": "continuous"}
    study = validate({"endpoint": "co-primary", "outcomes": [outcome], "pilot": ARMS})
    study = study.reading(Sources(frames={"pilot": WIDE.sample(80, replace=True, random_state=1)}))
    assert "'USUBJID' repeats" in read_trial(study).notes[0]


def test_the_shipped_example_is_its_pivoted_file():
    rows = pd.read_csv(DATA / "pilots" / "adam-simulated.csv").query("AVISIT == 'Week 16' and ANL01FL == 'Y'")
    table = rows.pivot(index=["USUBJID", "TRTP"], columns="PARAMCD", values=["AVAL", "BASE"])
    study = lp.load_study(examples()["adam"])
    found = read_trial(study)
    np.testing.assert_allclose(
        found.scales[0].transform(found.recorded[0]), np.log(table.AVAL.PASI / table.BASE.PASI), atol=1e-12
    )
    np.testing.assert_array_equal(found.recorded[1], table.AVAL.IGA.replace(99, np.nan))
    assert found.notes == []
