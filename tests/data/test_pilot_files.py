"""A pilot reads the same however it was saved, or is refused with its column and row."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import latentpower as lp
from helpers import patients, piloted
from latentpower.data import tables

GRADES = ["None", "Léger", "Modéré", "Sévère"]
CLEAN = patients(80)[["arm", "c", "o", "b"]].round(2).assign(c=lambda d: d.c.mask(d.index % 9 == 4))
WORDS = CLEAN.assign(o=np.array(GRADES)[CLEAN.o])
CSV = CLEAN.to_csv(index=False)


def fitted(path, grades=False, **pilot):
    design = piloted(o={"levels": GRADES, "responder": GRADES[2]} if grades else {})
    return lp.fit(design | {"pilot": design["pilot"] | {"file": path} | pilot})


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "pilot.csv").write_bytes(text.encode(encoding))
        return tmp_path / "pilot.csv"

    return save


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(lp.fit(piloted(), CLEAN).loglik, abs=1e-8)


TEXTS = {
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "Excel's hint": "sep=;\r\n" + CLEAN.to_csv(index=False, sep=";", lineterminator="\r\n"),
    "old Mac": CSV.replace("\n", "\r"),
    "title and empty rows": "Pilot study, final\n\n" + CSV.replace("\n", "\n,,,\n\n", 3),
    "write.csv": CLEAN.to_csv(na_rep="NA", quoting=2),
    "write.table": CLEAN.to_csv(sep=" ", na_rep="NA", index_label=False),
    "header case": CSV.replace("arm,c,o,b", " ARM , C,O ,b"),
    "trailing separator": CSV.replace("\n", ",\n").replace("b,\n", "b\n"),
    "dots": CLEAN.to_csv(index=False, na_rep="."),
    "yes and no": CLEAN.assign(b=np.array(["no ", " YES"])[CLEAN.b]).to_csv(index=False),
    "true and false": CLEAN.assign(b=CLEAN.b == 1, arm=CLEAN.arm == 1).to_csv(index=False).upper(),
    "minus sign": CSV.replace("-", "\u2212"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_layouts(name, saved, expected):
    assert fitted(saved(TEXTS[name])).loglik == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"])
def test_encodings_and_the_grade_none(encoding, saved, expected):
    assert fitted(saved(WORDS.to_csv(index=False), encoding), grades=True).loglik == expected


@pytest.mark.parametrize(("suffix", "writer"), [("xpt", "write_xport"), ("dta", "write_dta"), ("sav", "write_sav")])
def test_statistical_formats(suffix, writer, tmp_path, expected):
    labels = (
        {} if suffix == "xpt" else {"variable_value_labels": {"o": dict(enumerate(GRADES)), "arm": {0: "P", 1: "A"}}}
    )
    getattr(pyreadstat, writer)(CLEAN, str(path := tmp_path / f"pilot.{suffix}"), **labels)
    assert fitted(path).loglik == expected
    if labels:
        assert fitted(path, grades=True, treated="A").loglik == expected


def test_excel_finds_its_sheet_or_asks(tmp_path, expected):
    with pd.ExcelWriter(path := tmp_path / "pilot.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="Notes")
        WORDS.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
    assert fitted(path, grades=True).loglik == expected
    with pd.ExcelWriter(path, mode="a") as book:
        WORDS[10:].to_excel(book, sheet_name="Old")
    with pytest.raises(lp.StudyError, match="Name one as `sheet`"):
        fitted(path, grades=True)
    assert fitted(path, grades=True, sheet="data").loglik == expected


def test_a_dataframes_own_types(expected):
    frame = WORDS.assign(
        o=pd.Categorical(WORDS.o, GRADES, ordered=True), b=WORDS.b.astype("boolean"), c=WORDS.c.astype("Float64")
    )
    assert lp.fit(piloted(o={"responder": "Modéré"}), frame).loglik == expected


def test_a_third_arm_needs_control_named_and_is_counted(saved, expected):
    path = saved(CSV + "2,0.5,1,1\n2,0.1,2,0\n,0.3,1,1\n")
    with pytest.raises(lp.StudyError, match=r"'arm', row 82 \(and 1 more\): '2' is a third arm"):
        fitted(path)
    found = fitted(path, control=0)
    assert (found.loglik, found.n_read, found.n_used) == (expected, 83, 80)
    assert found.left_out == {"no arm recorded": 1, "in another arm": 2}


def test_an_ambiguous_mark_is_not_guessed(saved):
    path = saved(CLEAN.assign(c=[f"{4000 + 13 * i * i % 999:,}" for i in range(80)]).to_csv(index=False))
    with pytest.raises(lp.StudyError, match="column 'c', row 2.*thousands mark"):
        fitted(path)
    thousands, decimal = (fitted(path, decimal=mark).effects["c"]["estimate"] for mark in ".,")
    assert thousands == pytest.approx(1000 * decimal)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "1,<0.5,1,1\n", "column 'c', row 82: '<0.5' is not a number"),
        (CSV + "1,inf,1,1\n", "column 'c', row 82: 'inf' is not a number"),
        (CSV + "1,0.5,mild,1\n", "column 'o', row 82: 'mild'"),
        (CSV + "1,0,5,1,1\n", "row 82 has 5 cells"),
        (CSV + "1,0.5\n", "row 82 has 2 cells"),
        (CSV.replace("arm,", "arms,"), "no column 'arm'. Did you mean 'arms'"),
        (CLEAN.assign(x=CLEAN.c).to_csv(index=False).replace(",x", ",c"), "2 columns named 'c'"),
        (CSV + '1,0.5,1,"1\n0,0.2,1,1\n', "row 82 opens a quote"),
        ("", "empty"),
        ("PK\x03\x04 not a workbook", "cannot be read"),
    ],
    ids=range(10),
)
def test_bad_files_name_their_fault(text, message, saved):
    with pytest.raises(lp.StudyError, match=message):
        fitted(saved(text))


def test_limits(saved, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 79)
    with pytest.raises(lp.StudyError, match="limit of 79 rows"):
        fitted(path := saved(CSV))
    with path.open("wb") as stream:
        stream.truncate(200_000_001)
    with pytest.raises(lp.StudyError, match="limit of 200 MB"):
        fitted(path)
