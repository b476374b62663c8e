"""What a report has shown, as a Word file. All its formatting is in styles, so it takes on a sponsor's template."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Mapping, Sequence

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt

from .page import Pictures, Table, is_numeric

Block = str | Table | Pictures  # text is a paragraph
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDTH = Inches(6.25)  # of the text, which fits A4 and Letter
_MOST_LETTERS = 20  # that a column's width allows for
_LONGEST_TITLE = 255  # that a document's properties can hold


def _clean(text: str) -> str:
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", text)


def _blank_document(title: str) -> Document:
    document = docx.Document()
    section = document.sections[0]
    section.left_margin = section.right_margin = Inches(1)
    properties = document.core_properties
    properties.title = title[:_LONGEST_TITLE]
    properties.author = properties.comments = ""
    styles = document.styles
    styles["Normal"].font.name = "Times New Roman"
    styles["Caption"].paragraph_format.keep_with_next = True
    styles["Caption"].paragraph_format.space_before = Pt(12)
    text, number, heading = (
        styles.add_style(f"Table {kind}", WD_STYLE_TYPE.PARAGRAPH) for kind in ("Text", "Number", "Heading")
    )
    text.base_style = styles["Normal"]
    text.font.size = Pt(8.5)
    text.paragraph_format.space_before = text.paragraph_format.space_after = Pt(2)
    number.base_style = heading.base_style = text
    number.paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    heading.font.bold = heading.paragraph_format.keep_with_next = True
    return document


def _add_caption(document: Document, kind: str, number: int, text: str) -> None:
    """Its number is a field, which Word counts again in the document that it is pasted into."""
    caption = document.add_paragraph(f"{kind} ", "Caption")
    field = OxmlElement("w:fldSimple", {qn("w:instr"): f"SEQ {kind} \\* ARABIC"})
    field.append(caption.add_run(str(number))._r)
    caption._p.append(field)
    caption.add_run(f". {_clean(text)}")


def _add_table(document: Document, table: Table) -> None:
    grid = document.add_table(1 + len(table.rows), 0, "Table Grid")
    columns = list(zip(table.names, *table.rows, strict=True))
    letters = [4 + min(max(map(len, " ".join(cells).split(" "))), _MOST_LETTERS) for cells in columns]  # of a word
    for (name, *cells), needed in zip(columns, letters, strict=True):
        heading, *places = grid.add_column(_WIDTH * needed // sum(letters)).cells
        heading.paragraphs[0].style = "Table Heading"
        heading.paragraphs[0].text = _clean(name)
        style = document.styles["Table Number" if is_numeric(cells) else "Table Text"]
        for place, text in zip(places, cells, strict=True):
            place.paragraphs[0]._p.style = style.style_id  # by its name, each cell would search all the styles
            place.paragraphs[0].text = _clean(text)
    grid.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # it repeats on each page


def _add_pictures(document: Document, pictures: Pictures) -> None:
    line = document.add_paragraph()
    scale = min(1, _WIDTH.inches / sum(image.inches for image in pictures.images))
    for image in pictures.images:
        shape = line.add_run().add_picture(io.BytesIO(image.png), width=Inches(scale * image.inches))
        shape._inline.attrib.update({"distL": "0", "distR": "0"})  # or LibreOffice adds margins
        shape._inline.docPr.set("descr", _clean(image.alt))


def _undated(document: Document) -> bytes:
    """A zip file records when each part was written, and which system wrote it."""
    dated, undated = io.BytesIO(), io.BytesIO()
    document.save(dated)
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 0
            target.writestr(entry, source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()


def word_file(title: str, sections: Mapping[str, Sequence[Block]]) -> bytes:
    """A .docx file of these sections, under their headings. The same content gives the same bytes."""
    document = _blank_document(_clean(title))
    document.add_heading(_clean(title), 0)
    numbers: Counter[str] = Counter()
    for heading, blocks in sections.items():
        if blocks:
            document.add_heading(_clean(heading))
        for block in blocks:
            if isinstance(block, str):
                document.add_paragraph(_clean(block), "Body Text")
                continue
            kind = "Table" if isinstance(block, Table) else "Figure"
            numbers[kind] += 1
            _add_caption(document, kind, numbers[kind], block.caption)
            if isinstance(block, Table):
                _add_table(document, block)
            else:
                _add_pictures(document, block)
    return _undated(document)
