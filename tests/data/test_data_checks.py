"""What the user did not say is caught, and clean data pass in silence."""

import io
import re
import time
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import latentpower as lp
from helpers import patients, piloted, real_pilot
from latentpower.data.missing_codes import likely_codes
from latentpower.data.reading import read_trial
from latentpower.resources import examples

CLEAN = patients(80).round(2)
NUMBERS = np.arange(1, 81)
SHAPES = {
    "score": lambda rng, n: rng.normal(rng.uniform(0, 100), rng.uniform(2, 20), n).round(),
    "change": lambda rng, n: rng.normal(0, rng.uniform(1, 40), n).round(),
    "laboratory": lambda rng, n: rng.lognormal(rng.uniform(1, 6), rng.uniform(0.3, 1), n).round(rng.integers(2)),
    "count": lambda rng, n: rng.poisson(rng.uniform(0.5, 6), n),
    "overdispersed": lambda rng, n: rng.negative_binomial(2, rng.uniform(0.2, 0.7), n),
    "rating": lambda rng, n: rng.binomial(10, rng.uniform(0.2, 0.8), n),
    "saturation": lambda rng, n: np.minimum(rng.normal(97, 2, n).round(), 100),
}


def read(source, names="cob", outcomes=None, **pilot):
    design = piloted(names, **(outcomes or {}))
    design["pilot"] |= {"file": source} | pilot
    study = lp.load_study(design)
    return read_trial(study)


@pytest.fixture
def saved(tmp_path):
    def save(frame):
        frame.to_csv(tmp_path / "pilot.csv", index=False)
        return tmp_path / "pilot.csv"

    return save


@pytest.fixture
def labelled(tmp_path):
    def save(frame, **labels):
        pyreadstat.write_sav(frame, str(tmp_path / "pilot.sav"), variable_value_labels=labels)
        return tmp_path / "pilot.sav"

    return save


@pytest.mark.parametrize("shape", SHAPES)
def test_clean_values_are_seldom_taken_for_codes(shape):
    rng = np.random.default_rng(5)
    columns = (SHAPES[shape](rng, rng.choice([30, 80, 300])).astype(float) for _ in range(1000))
    assert sum(bool(likely_codes(column)) for column in columns) <= 1


def test_clean_files_and_the_shipped_pilots_get_no_note(saved):
    for seed in range(60):
        frame = patients(40 + 5 * seed, seed).round(seed % 3)
        frame = frame.assign(id=np.arange(len(frame))) if seed % 2 else frame
        assert read(saved(frame), ("cdob", "ob", "c", "cob", "d")[seed % 5], {"d": {"baseline": "base"}}).notes == []
    for study in map(lp.load_study, (real_pilot("laryngoscope"), examples()["periodontal"], examples()["muse-pilot"])):
        assert read_trial(study).notes == []


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (np.resize([1, 2, 3, 4], 80), [9]),
        (np.resize([0, 1, 2, 3, 4], 80), [8, 9, 9]),
        (np.resize([1, 2, 3, 4, 5], 80), [-1] * 5),
        (np.resize([0, 1], 80), [9]),
        (np.resize(np.arange(11), 80), [77, 88, 99]),
        ((60 + 10 * CLEAN.base).round(), [99] * 4),
        ((60 + 10 * CLEAN.base).round(), [-9, 999]),
        ((25 + 4 * CLEAN.base).round(1), [99.9]),
        ((100 + 15 * CLEAN.base).round(1), [99] * 10),
        (np.exp(4 + CLEAN.base).round(), [9999]),
        (np.exp(CLEAN.base), [-1, -1]),
    ],
    ids=lambda value: str(value) if isinstance(value, list) else "",
)
def test_codes_are_found(values, codes):
    assert likely_codes(np.append(values, codes).astype(float)) == sorted(set(codes))


def test_missing_by_column_and_the_empty_list():
    frame = CLEAN.assign(c=CLEAN.c.mask(NUMBERS < 4, 99), o=CLEAN.o.astype(object).mask(NUMBERS == 9, "Not done"))
    found = read(frame, missing={"C": [99], "o": "not done"})
    assert (np.isnan(found.recorded).sum(axis=1).tolist(), found.notes) == ([3, 1, 0], [])
    assert "holds 99 in 3 rows (1, 2, 3)" in read(frame, "c").notes[0]
    assert read(frame, "c", missing={"c": []}).notes == []
    with pytest.raises(lp.StudyError, match=r"'Not done' is not a number.*missing: \{o: \['Not done'\]\}"):
        read(frame)
    with pytest.raises(lp.StudyError, match="missing: 1 is also a value that the study names"):
        read(CLEAN, missing=[1])


@pytest.mark.parametrize("name", ["id", "USUBJID", "SUBJID", "Patient No.", "participant_id", "PtID", "study_id"])
def test_repeated_patients_are_refused_in_a_file_and_warned_of_in_a_frame(name, saved):
    frame = CLEAN.assign(**{name: NUMBERS})
    frame = pd.concat([frame, frame[:2].assign(c=0.123)])
    with pytest.raises(lp.StudyError, match=f"82 rows hold 80 patients.*`id: {name}`"):
        read(saved(frame))
    assert "82 rows hold 80 patients" in read(frame).notes[0]


def test_repeats_under_other_names_or_none(saved):
    visits = pd.concat([patients(80, seed).assign(visit=seed) for seed in (1, 2)])
    visits.insert(0, "Kennung", np.tile(NUMBERS, 2))
    with pytest.raises(lp.StudyError, match="`id: Kennung`.*visit: '2'"):
        read(saved(visits.assign(id=range(160))))
    crossover = visits.rename(columns={"Kennung": "subject"}).assign(arm=np.repeat([0, 1], 80))
    with pytest.raises(lp.StudyError, match="'subject' repeats"):
        read(saved(crossover))
    assert "10 of the pilot's 90 rows repeat" in read(saved(pd.concat([CLEAN, CLEAN[:10]])), "cdob").notes[0]
    assert "rows repeat" in read(saved(pd.concat([CLEAN, CLEAN])), "c").notes[0]


def test_numbers_that_restart_at_each_site_are_no_repeats(saved):
    assert read(saved(CLEAN.assign(subject=CLEAN.groupby("site").cumcount()))).notes == []


@pytest.mark.parametrize("form", ["{} kg", "<{}", "${}", "{}mg/dL", "2020-01-{}", "{}:30"])
def test_measurements_with_text_do_not_become_categories(form):
    frame = CLEAN.assign(base=[form.format(10 + number % 15) for number in NUMBERS])
    with pytest.raises(lp.StudyError, match="'base', row 1.*not a plain number"):
        read(frame, outcomes={"o": {"covariates": "base"}})
    assert len(read(frame, outcomes={"o": {"covariates": "base"}}, categorical="base").terms) == 14


def test_categories_that_hold_digits_stay_categories():
    for labels in (
        ["10 mg", "20 mg"],
        ["1a", "1b", "2a", "2b", "3a", "3b"],
        [f"Site {k}" for k in range(9)],
        [f"{k}0-{k}9" for k in range(2, 9)],
    ):
        found = read(CLEAN.assign(group=np.resize(labels, 80)), outcomes={"c": {"covariates": "group"}})
        assert (found.categorical, len(found.terms)) == (["group"], len(labels) - 1)


def test_a_flag_as_a_covariate_or_an_arm():
    frame = CLEAN.assign(flag=np.where(NUMBERS % 3, None, "Y"), arm=np.where(CLEAN.arm, "Y", None))
    found = read(frame, outcomes={"c": {"covariates": "flag"}}, treated="Y", control="")
    assert (found.terms, found.left_out, found.arm.tolist()) == (["flag = Y"], {}, CLEAN.arm.tolist())
    assert "blank is read as no" in found.notes[0]


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "category", object])
@pytest.mark.parametrize("column", ["c", "o", "base"])
def test_durations_are_refused(column, dtype):
    durations = pd.Series(pd.to_timedelta(NUMBERS % 4, unit="D")).astype("timedelta64[ns]").astype(dtype)
    with pytest.raises(lp.StudyError, match=f"'{column}', row 1.*a date or a duration"):
        read(CLEAN.assign(**{column: durations}), outcomes={"c": {"baseline": "base", "change": "difference"}})


def test_single_precision_however_it_arrives(saved):
    single = CLEAN.astype({"c": "float32"})
    widened = single.astype({"c": float})
    for source in (single, widened, saved(widened)):
        assert read(source).recorded[0].tolist() == CLEAN.c.tolist()


def test_labels_come_before_codes(labelled):
    frame = CLEAN.assign(arm=2 - CLEAN.arm, b=CLEAN.b + 1, visit=1)
    path = labelled(frame, arm={1: "Yes", 2: "No"}, b={1: "No", 2: "Yes"}, visit={1: "No", 2: "Yes"})
    for outcome in ({"responder": "Yes"}, {"responder": "Y", "levels": ["N", "Y"]}, {"responder": 2}):
        found = read(path, outcomes={"b": outcome}, treated="Yes", where={"visit": "No"})
        assert (found.recorded[2].tolist(), found.arm.tolist()) == (CLEAN.b.tolist(), CLEAN.arm.tolist())
    with pytest.raises(lp.StudyError, match="no row .* holds 'Yes'. Choose from: Control, Active"):
        read(labelled(frame, arm={1: "Control", 2: "Active"}), treated="Yes")
    with pytest.raises(lp.StudyError, match="'Yes' is ambiguous"):
        read(frame, treated="Yes")


def test_a_threshold_that_is_both_a_label_and_a_code(labelled):
    path = labelled(CLEAN.assign(o=CLEAN.o + 1), o={code + 1: str(code) for code in range(4)})
    with pytest.raises(lp.StudyError, match="2 is ambiguous"):
        read(path)
    assert read(path, outcomes={"o": {"responder": "label 2"}}).levels[1].index("label 2") == 2
    assert read(path, outcomes={"o": {"responder": "code 2"}}).levels[1].index("code 2") == 1
    assert read(path, outcomes={"o": {"levels": [0, 1, 2, 3]}}).recorded[1].tolist() == CLEAN.o.tolist()


def workbook(path, cells=(), rewrite=None):
    """CLEAN in columns A to G, with these cells set. `rewrite` may change the archive's parts."""
    book = openpyxl.Workbook()
    for row in [list(CLEAN.columns), *CLEAN.to_numpy().tolist()]:
        book.active.append(row)
    for place, value in dict(cells).items():
        book.active[place] = value
    book.save(stream := io.BytesIO())
    with zipfile.ZipFile(stream) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in (parts | (rewrite(parts) if rewrite else {})).items():
            archive.writestr(name, content)
    return path


def stored(value):
    """Give every formula this result."""
    sheet = "xl/worksheets/sheet1.xml"
    return lambda parts: {sheet: re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, parts[sheet])}


def test_only_the_columns_used_can_fail(tmp_path, saved):
    faults = {"C2": "#REF!", "D3": "=A1", "XFD1048576": " "}
    np.testing.assert_array_equal(read(workbook(tmp_path / "a.xlsx", faults)).recorded, read(CLEAN).recorded)
    np.testing.assert_array_equal(
        read(saved(CLEAN.assign(d=["9" * 200_000] + [""] * 79))).recorded, read(CLEAN).recorded
    )
    np.testing.assert_array_equal(
        read(CLEAN.assign(id=[[k] for k in NUMBERS], d=object())).recorded, read(CLEAN).recorded
    )


def test_padding_and_a_stray_byte(saved):
    path = saved(CLEAN.replace({"west": "wést"}))
    clean = path.read_bytes()
    by_site = {"c": {"covariates": "site"}}
    path.write_bytes(clean.replace(b"north", b"north\0\0", 1))
    assert len(read(path, outcomes=by_site).terms) == 2
    path.write_bytes(clean.replace("é".encode(), "é".encode("cp1252"), 1))
    assert "a letter in another encoding" in read(path, outcomes=by_site).notes[0]
    path.write_bytes(bytes(range(256)))
    with pytest.raises(lp.StudyError, match="is not text"):
        read(path)


def test_formulas_and_errors_in_a_workbook(tmp_path):
    assert read(workbook(tmp_path / "a.xlsx", {"B2": "=1+1"}, stored(2))).recorded[0, 0] == 2
    with pytest.raises(lp.StudyError, match="row 2: '=1\\+1' is a formula"):
        read(workbook(tmp_path / "a.xlsx", {"B2": "=1+1"}, stored(0)))
    with pytest.raises(lp.StudyError, match="'site', row 5: '#REF!'"):
        read(workbook(tmp_path / "a.xlsx", {"E5": "#REF!"}), outcomes={"c": {"covariates": "site"}})


def test_vast_files_are_refused_quickly(tmp_path, saved):
    strings = {"xl/sharedStrings.xml": b"<sst>" + b"<si><t>a</t></si>" * 3_000_000 + b"</sst>"}
    sources = [workbook(tmp_path / "a.xlsx", rewrite=lambda _: strings)]
    for at, filler in enumerate("9 ,"):
        sources.append(tmp_path / f"{at}.csv")
        sources[-1].write_text(CLEAN.to_csv(index=False) + f"1,1{filler * 200_000}x,0,0,west,1,1\n")
    for source in sources:
        start = time.process_time()
        with pytest.raises(lp.StudyError, match="shared strings|row 82"):
            read(source)
        assert time.process_time() - start < 5
