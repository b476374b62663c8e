"""A random trial, saved with a random choice of a format's features, gives the arrays that its DataFrame gives."""

import csv
import math
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from openpyxl.chart import BarChart

import latentpower as lp
from latentpower.data.reading import read_trial
from latentpower.study.numerals import as_typed

ARMS = {"cp1252": ("Témoin", "Traité"), "cp1251": ("Плацебо", "Препарат"), "cp932": ("偽薬", "実薬")}
SEEDS = range(12)


def trial(rng, arms=("Placebo", "Active")):
    count = 2 * rng.integers(15, 30)
    return pd.DataFrame(
        {
            "id": np.arange(1, count + 1),
            "arm": np.repeat(arms, count // 2),
            "y": np.where(np.arange(count) == 7, np.nan, rng.normal(50, 12, count).round(1)),
            "grade": rng.permutation(np.arange(count) % 4),
            "site": rng.permutation(np.resize(["701", "705", "900"], count)),
        }
    )


def read(source, frame, **keys):
    outcomes = [{"name": "y", "type": "continuous", "covariates": "site"}, {"name": "grade", "type": "ordinal"}]
    data = {"file": source, "arm": "arm", "treated": frame.arm.iloc[-1]} | keys
    return read_trial(lp.load_study({"endpoint": "co-primary", "outcomes": outcomes, "data": data}), "data")


def assert_same(path, frame, **keys):
    found, expected = read(path, frame, **keys), read(frame, frame)
    np.testing.assert_array_equal(found.recorded, expected.recorded)
    np.testing.assert_array_equal(found.x, expected.x)
    assert (found.read, expected.notes) == (len(frame), [])
    return found


def rewrite(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            for old, new in replacements:
                content = content.replace(old, new)
            archive.writestr(name, content)


@pytest.mark.parametrize("seed", SEEDS)
def test_text(seed, tmp_path):
    rng = np.random.default_rng(seed)
    page = rng.choice(list(ARMS))
    frame = trial(rng, ARMS[page])
    notes = rng.choice(["", 'said "better"', "rash, cough; fever\nsince day 3, 2 tablets", "a\tb"], len(frame))
    saved = frame.assign(note=notes)
    if seed % 2:
        saved = pd.concat([saved, pd.DataFrame({"id": ["n", "Mean (all)", "S.D."], "y": [40, 50.1, 11.9]})])
    text = saved.to_csv(
        index=False,
        sep=rng.choice(list(",;\t|")),
        decimal=rng.choice(list(".,")),
        na_rep=rng.choice(["", "NA", "."]),
        quoting=int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    (path := tmp_path / "d.csv").write_bytes(text.encode(rng.choice([page, "utf-8-sig", "utf-16"])))
    assert len(assert_same(path, frame, categorical="site").notes) == seed % 2


@pytest.mark.parametrize("seed", SEEDS)
def test_a_pair_of_stray_quotes_is_refused(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame = trial(rng)
    frame.insert(rng.integers(6), "note", "none")
    first = rng.integers(20)
    last = first + 1 + seed % 3
    frame.loc[[first, last], "note"] = [['"dizzy', '"better'], ['"', '"'], ['"rash', '5"']][seed // 4]
    frame.to_csv(path := tmp_path / "d.csv", index=False, sep=",\t"[seed % 2], quoting=csv.QUOTE_NONE, quotechar="'")
    with pytest.raises(lp.StudyError, match=f"row {first + 2} opens a quote that runs to row {last + 2}"):
        read(path, frame)


@pytest.mark.parametrize("seed", SEEDS)
def test_xlsx(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame = trial(rng)
    per_cent, merged, hidden, chart, strict, escaped = rng.integers(2, size=6).tolist()
    book = openpyxl.Workbook()
    book.active.append(list(frame))
    book.active.sheet_state = "hidden"
    if chart:
        book.create_chartsheet("Chart").add_chart(BarChart())
    book.active = sheet = book.create_sheet("Data")
    sheet.append(["A simulated trial"])
    sheet.merge_cells("A1:C1")
    sheet.append(list(frame))
    for id_, arm, y, grade, site in frame.itertuples(index=False):
        sheet.append([id_, arm + "_x000D_" * escaped, None if np.isnan(y) else y / 100**per_cent, grade, site])
        sheet.cell(id_ + 2, 3).number_format = rng.choice(["0%", "0.0%;[Red]-0.0%"] if per_cent else ['0"%"', "0\\%"])
    if merged:
        sheet.merge_cells(f"B3:B{len(frame) // 2 + 2}")
        sheet.append(["Source: the site's files"])
        sheet.merge_cells(f"A{len(frame) + 3}:E{len(frame) + 3}")
    sheet.row_dimensions[9].hidden = bool(hidden)
    book.save(path := tmp_path / "d.xlsx")
    if strict:
        usual = b"schemas.openxmlformats.org/%s/2006/"
        rewrite(
            path, *((usual % part, b"purl.oclc.org/ooxml/%s/" % part) for part in (b"spreadsheetml", b"officeDocument"))
        )
    found = assert_same(path, frame, categorical="site", **[{}, {"sheet": 1 + chart}][seed % 2])
    assert found.account[0] == "The patients are in the sheet 'Data'."
    assert len(found.notes) == per_cent + hidden


def cut(value, length, transport):
    """As SAS stores a number in `length` bytes: with IBM's powers of 16 in a transport file, or else with IEEE's."""
    if np.isnan(value):
        return value
    exponent = math.frexp(value)[1]
    unit = 2.0 ** (4 * math.ceil(exponent / 4) - 8 * (length - 1) if transport else exponent - (8 * length - 11))
    return math.trunc(value / unit) * unit


@pytest.mark.parametrize("transport", [False, True])
@pytest.mark.parametrize("length", [3, 4, 5, 6, 7])
def test_short_sas_numbers_are_those_typed(length, transport):
    rng = np.random.default_rng(length)
    for places in (1, 2) * 20:
        typed = (rng.integers(-999, 1000, 30) / 10**places).round(places)
        assert as_typed(np.array([cut(value, length, transport) for value in typed])).tolist() == typed.tolist()


def test_exact_fractions_and_full_precision_stay_as_they_are():
    rng = np.random.default_rng(1)
    for values in (np.arange(6400) / 64, np.arange(999) / 8 + 500, rng.normal(size=999)):
        assert as_typed(values).tolist() == values.tolist()


def in_code_page(path, labels, page):
    """pyreadstat writes only UTF-8, so its ASCII stand-ins of the same length are replaced."""
    raw = path.read_bytes()
    for stand_in, label in labels.items():
        raw = raw.replace(stand_in.encode(), label.encode(page).ljust(len(stand_in)))
    path.write_bytes(raw)


@pytest.mark.parametrize("seed", SEEDS)
def test_sas_transport(seed, tmp_path):
    rng = np.random.default_rng(seed)
    page = rng.choice(list(ARMS))
    frame = trial(rng, ARMS[page])
    stand_ins = dict(zip(["P" * 20, "A" * 20], ARMS[page], strict=True))
    saved = frame.assign(arm=np.repeat(list(stand_ins), len(frame) // 2))
    per_cent = seed % 3 == 0
    saved["y"] = frame.y / 100 if per_cent else [cut(value, 4 + seed % 4, True) for value in frame.y]
    members = []
    for name, one in (("ADSL", saved[["id", "arm"]]), ("ADEFF", saved), ("ADAE", saved[["id"]])):
        formats = {"y": "PERCENT8.1"} if per_cent else {}
        path = tmp_path / "d.xpt"
        pyreadstat.write_xport(
            one, path, table_name=name, file_format_version=[5, 8][seed % 2], variable_format=formats
        )
        members.append(path.read_bytes())
    path.write_bytes(members[0] + members[1][240:] + members[2][240:])
    in_code_page(path, stand_ins, rng.choice([page, "utf-8"]))
    assert assert_same(path, frame).account[0] == "The patients are in the data set 'ADEFF'."


@pytest.mark.parametrize("seed", SEEDS)
def test_stata(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame = trial(rng, ARMS["cp1252"])
    saved = frame.astype({"y": rng.choice(["float32", "float64"]), "arm": rng.choice(["category", "object"])})
    saved.to_stata(path := tmp_path / "d.dta", write_index=False, version=[114, 117, 118][seed % 3])
    assert assert_same(path, frame).notes == []


@pytest.mark.parametrize("version", [5, 8])
def test_two_transport_files_joined_end_to_end(version, tmp_path):
    frames = [trial(np.random.default_rng(seed)) for seed in (1, 2)]
    for number, frame in enumerate(frames):
        pyreadstat.write_xport(frame, tmp_path / f"{number}.xpt", file_format_version=version)
    (path := tmp_path / "d.xpt").write_bytes(b"".join((tmp_path / f"{number}.xpt").read_bytes() for number in (0, 1)))
    with pytest.raises(lp.StudyError, match="Name one as `sheet`"):
        read(path, frames[0])
    for number, frame in enumerate(frames, 1):
        assert_same(path, frame, sheet=number)


def test_codes_with_leading_zeros_are_queried(tmp_path):
    frame = trial(np.random.default_rng(1))
    frame.assign(ward="0" + frame.site).to_csv(tmp_path / "d.csv", index=False)
    outcome = {"name": "y", "type": "continuous", "covariates": "ward"}
    study = lp.load_study({"endpoint": "co-primary", "outcomes": [outcome], "pilot": {"file": tmp_path / "d.csv"}})
    assert "'ward' enters as one slope" in read_trial(study).notes[0]
    assert read_trial(lp.load_study(study, **{"pilot.categorical": "ward"})).notes == []


def test_an_old_stata_file_in_another_code_page(tmp_path):
    frame = trial(np.random.default_rng(1), ARMS["cp1251"])
    as_latin = frame.assign(arm=[label.encode("cp1251").decode("latin-1") for label in frame.arm])
    as_latin.to_stata(path := tmp_path / "d.dta", write_index=False, version=114)
    assert_same(path, frame)


@pytest.mark.parametrize("seed", SEEDS)
def test_spss(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame = trial(rng, ARMS[rng.choice(list(ARMS))])
    codes, labels = pd.factorize(frame.arm)
    pyreadstat.write_sav(
        frame.assign(
            site=frame.site.mask(frame.index == 3, "999"), arm=codes + 1, y=frame.y.fillna(rng.choice([-9, 998]))
        ),
        path := tmp_path / "d.sav",
        variable_value_labels={"arm": dict(enumerate(labels, 1)), "y": {998: "Not done"}},
        missing_ranges={"y": [-9, {"lo": 990, "hi": 999}], "site": ["999"]},
        **[{}, {"compress": True}, {"row_compress": True}][seed % 3],
    )
    assert assert_same(path, frame.assign(site=frame.site.mask(frame.index == 3))).notes == []
    raw = path.read_bytes()
    path.write_bytes(raw[:76] + b"\x01" + raw[77:])
    with pytest.raises(lp.StudyError, match="weights its cases"):
        read(path, frame)


def test_patients_who_only_sound_like_summaries_stay():
    frame = trial(np.random.default_rng(1))
    for first in (
        ["Max", "SD", *map(str, frame.id[2:])],
        np.resize(["Poor", "Average", "Good"], len(frame)),
        np.where(frame.index < len(frame) - 6, "Partial hip", "Total hip"),
    ):
        assert assert_same(frame.assign(id=first).rename(columns={"id": "who"}), frame).notes == []


def test_per_cent_in_some_cells_only():
    frame = trial(np.random.default_rng(1))
    with pytest.raises(lp.StudyError, match="row 3: '57%' is in per cent, and other cells are not"):
        read(frame.assign(y=frame.y.astype(object).mask(frame.index == 2, "57%")), frame)


def test_a_row_with_no_id_is_queried():
    frame = trial(np.random.default_rng(1))
    (note,) = read(frame.assign(id=frame.id.mask(frame.index == 4)), frame).notes
    assert "'id' is blank in 1 row (5)" in note
