"""What stands around a table, and names that are nearly the same. All the data are simulated."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from openpyxl import load_workbook

import latentpower as lp

FRAME = pd.DataFrame({"id": range(40), "arm": ["A", "B"] * 20, "y": np.random.default_rng(0).normal(size=40).round(2)})


def analysed(file, column="y", **source):
    outcomes = [{"name": "Y", "type": "continuous", "column": column}]
    data = {"file": file, "arm": "arm", "treated": "B"} | source
    return lp.analyse({"endpoint": "co-primary", "method": "standard", "outcomes": outcomes, "data": data})


def workbook(folder, edit, frame=FRAME):
    frame.to_excel(file := folder / "d.xlsx", index=False)
    book = load_workbook(file)
    edit(book.active)
    book.save(file)
    return file


@pytest.mark.parametrize("sites", [("1.1", "1.10"), ("01.1", "01.10"), ("1", "1.000"), ("10", "1E1"), "one label"])
def test_strata_that_are_written_alike_stay_apart(tmp_path, sites):
    frame = FRAME.assign(site=(np.arange(40) % 8 > 2) * 1.0)
    frame["y"] += 3 * frame.site
    expected = smf.ols("y ~ arm + site", frame).fit().params["arm[T.B]"]
    if sites == "one label":
        pyreadstat.write_sav(frame, file := tmp_path / "d.sav", variable_value_labels={"site": {0: "City", 1: "City"}})
    else:
        frame.assign(site=np.take(sites, frame.site.astype(int))).to_csv(file := tmp_path / "d.csv", index=False)
    assert analysed(file, strata=["site"]).tests["Y"]["estimate"] == pytest.approx(expected)


def test_a_second_table_hides_no_patient(tmp_path):
    text = FRAME[:20].to_csv(index=False) + FRAME[20:].assign(Comments="").to_csv(index=False)
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(lp.StudyError, match="rows 1 and 22 both head"):
        analysed(tmp_path / "d.csv")


def test_a_merged_heading_names_no_one_column(tmp_path):
    with pytest.raises(lp.StudyError, match="'y' is merged over 2 columns"):
        analysed(workbook(tmp_path, lambda sheet: sheet.merge_cells("C1:D1"), FRAME.assign(later=1)))


def test_a_note_beside_the_table_hides_no_patient(tmp_path):
    def annotate(sheet):
        sheet["E5"] = "Checked against the notes"
        sheet.merge_cells("E5:H5")

    assert analysed(workbook(tmp_path, annotate)).n_used == 40


def test_a_code_is_missing_behind_a_per_cent_format(tmp_path):
    def in_per_cent(sheet):
        sheet["C5"] = 999
        for cell in sheet["C"]:
            cell.number_format = "0%"

    assert analysed(workbook(tmp_path, in_per_cent), missing=[999]).outcomes["Y"]["missing"] == 1


def test_a_padded_number_is_a_sheets_name_and_not_its_place(tmp_path):
    file = workbook(tmp_path, lambda sheet: None)
    assert analysed(file, sheet=1).n_used == 40
    with pytest.raises(lp.StudyError, match="'01' is no sheet"):
        analysed(file, sheet="01")


@pytest.mark.parametrize(
    ("named", "written", "is_queried"),
    [
        ("Day -1", "Day 1", True),
        ("CHG%", "CHG", True),
        ("CD4+", "CD4-", True),
        ("Q11.1", "Q1.11", True),
        ("CHG%", "CHG.", False),
        ("Week-12 pain", "WEEK12_PAIN", False),
    ],
)
def test_a_column_found_without_its_sign_is_queried(named, written, is_queried):
    assert bool(analysed(FRAME.rename(columns={"y": written}), named).warnings) == is_queried


def test_one_longer_row_is_queried(tmp_path):
    lines = FRAME.assign(note="").to_csv(index=False).splitlines()
    lines[4] = "3,B,1,200,"
    (tmp_path / "d.csv").write_text("\n".join(lines))
    assert "row 5 has more cells" in " ".join(analysed(tmp_path / "d.csv").warnings)


def test_a_time_that_is_read_as_seconds_says_so(tmp_path):
    pyreadstat.write_sav(FRAME, tmp_path / "d.sav", variable_format={"y": "MTIME8"})
    assert "shown as a date or time" in " ".join(analysed(tmp_path / "d.sav").warnings)


def test_a_missing_code_that_is_an_arm_is_named():
    with pytest.raises(lp.StudyError, match="give the codes by column"):
        analysed(FRAME, missing=["A"])
    assert analysed(FRAME, missing={"y": ["A"]}).n_used == 40


def test_thousands_are_not_the_code_that_they_start_with(tmp_path):
    counts = [99_000, 1_250_000, 99, *range(200_000, 237_000, 1000)]
    FRAME.assign(y=[f"{count:,}" for count in counts]).to_csv(tmp_path / "d.csv", index=False)
    assert analysed(tmp_path / "d.csv", missing=[99]).outcomes["Y"]["missing"] == 1


def test_initials_below_numbered_patients_are_patients():
    assert analysed(FRAME.assign(id=[*map(str, range(37)), "SD", "JK", "AB"])).n_used == 40
