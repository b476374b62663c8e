"""The Word file, and how a report's folder keeps it."""

import io
import json
import time

import docx
import pytest

import latentpower as lp
from helpers import continuous, study
from latentpower.notebook import DesignReport, page, plots
from latentpower.reporting.word import word_file
from latentpower.running import build
from running_helpers import html, notebook, results

NAME = "</w:t></script><b> & {x}"


@pytest.fixture(scope="module")
def sections():
    table = page.Table(f"Of {NAME}.", ["Outcome", "Size"], [[NAME, "1,200"], ["bell \x07", "–"]])
    picture = page.drawn(plots.panel("Power")[0], "A figure.", "It rises.")
    return {"First": [NAME, table, picture], "Empty": [], "Second": [table]}


def test_it_has_real_styles_and_captions_and_no_direct_formatting(sections):
    document = docx.Document(io.BytesIO(word_file("T" * 500, sections)))
    assert [
        (paragraph.style.name, "".join(paragraph._p.xpath(".//w:t/text()"))) for paragraph in document.paragraphs
    ] == [
        ("Title", "T" * 500),
        ("Heading 1", "First"),
        ("Body Text", NAME),
        ("Caption", f"Table 1. Of {NAME}."),
        ("Caption", "Figure 1. A figure."),
        ("Normal", ""),
        ("Heading 1", "Second"),
        ("Caption", f"Table 2. Of {NAME}."),
    ]
    assert [[(cell.text, cell.paragraphs[0].style.name) for cell in row.cells] for row in document.tables[0].rows] == [
        [("Outcome", "Table Heading"), ("Size", "Table Heading")],
        [(NAME, "Table Text"), ("1,200", "Table Number")],
        [("bell \ufffd", "Table Text"), ("–", "Table Number")],
    ]
    body = document.element.body
    assert [field.split()[1] for field in body.xpath("//w:fldSimple/@w:instr")] == ["Table", "Figure", "Table"]
    assert body.xpath("//wp:docPr/@descr") == ["It rises. Power"]
    assert body.xpath("//w:rPr | //w:pPr/*[not(self::w:pStyle)]") == []


def test_it_is_the_same_on_another_day(sections, monkeypatch):
    today = word_file("Title", sections)
    monkeypatch.setattr(time, "time", lambda: 2e9)
    assert word_file("Title", sections) == today


def test_a_mistyped_name_is_refused():
    report = DesignReport(lp.design(study("co-primary", continuous())))
    report.quote("Text", name="statement")
    with pytest.raises(lp.StudyError, match="nothing named 'statment'.*Did you mean 'statement'"):
        report.word_file({"Size": ["statment"]})


def test_one_that_was_edited_is_never_overwritten(tmp_path, monkeypatch):
    folder, source = tmp_path / "out", notebook(tmp_path / "a.ipynb", "")

    def built(content):
        """With the notebook's cell run here, which saves starting a kernel."""
        shown = []
        monkeypatch.setattr(page, "display", lambda data, raw, metadata: shown.append((data, metadata)))
        page.document("protocol.docx", content, "See")

        def execute(made, *_, **__):
            made.cells[0].outputs = [build.nbformat.v4.new_output("display_data", shown[0][0], metadata=shown[0][1])]
            return made

        monkeypatch.setattr(build, "execute", execute)
        lp.report(source, folder)
        return {file.name: file.read_bytes() for file in folder.glob("*.docx")}

    built(b"first")
    assert built(b"second") == {"protocol.docx": b"second"}
    (folder / "protocol.docx").write_bytes(b"mine")
    for content in (b"third", b"fourth"):
        with pytest.warns(lp.StudyWarning, match="was edited.*The new one is protocol-2.docx"):
            assert built(content) == {"protocol.docx": b"mine", "protocol-2.docx": content}
        assert '<a href="protocol-2.docx">' in html(folder)
    (folder / "protocol-2.docx").write_bytes(b"mine too")
    assert built(b"fifth") == {"protocol.docx": b"mine", "protocol-2.docx": b"mine too", "protocol-3.docx": b"fifth"}
    (folder / "protocol.docx").unlink()
    assert built(b"sixth") == {"protocol.docx": b"sixth", "protocol-2.docx": b"mine too"}

    earlier = {key: value for key, value in results(folder).items() if key != "documents"}  # as older releases wrote it
    (folder / "results.json").write_text(json.dumps(earlier), "utf-8")
    assert built(b"seventh")["protocol.docx"] == b"sixth"
