"""A report as a Word file. It uses Word's own styles, so it pastes well into other documents."""

from __future__ import annotations

import io
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from sealjax.display import Section, printable
from sealjax.report import columns
from sealjax.report.document import Document, Listing, Picture

_MOST_KEPT_TOGETHER = 25
_WARNING = RGBColor(0xB0, 0x45, 0x00)


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def _blank(document: Document) -> Any:
    file = docx.Document()
    page = file.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(22)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(_element("fldSimple", instr="PAGE"))
    properties = file.core_properties
    properties.title, properties.author = printable(document.title)[:255], "sealjax"
    properties.comments, properties.created = "", datetime.now(UTC)
    properties.modified = properties.created

    styles: Any = file.styles
    styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(10.5)
    styles["Normal"].paragraph_format.space_after = Pt(6)
    styles["Title"].font.size = Pt(20)
    caption = styles["Caption"]
    caption.font.bold, caption.font.color.rgb = False, RGBColor(0x55, 0x55, 0x55)
    caption.paragraph_format.space_before = Pt(4)
    for name, font, size, gap in (("Table Text", "Calibri", 8.5, 1), ("Code", "Courier New", 8, 6)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.font.name, style.font.size = font, Pt(size)
        style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(gap), 1
    return file


def _paragraph(file: Any, text: str, lead: str = "", warns: bool = False) -> None:
    paragraph = file.add_paragraph()
    start = paragraph.add_run(printable(lead))
    start.bold = True
    if warns:
        start.font.color.rgb = _WARNING
    paragraph.add_run(printable(text))


def _table(file: Any, section: Section) -> None:
    rows, widths = [section.header, *section.rows], columns.widths(section)
    scale = min(1.4, columns.PAGE_WIDTH / sum(widths))
    table = file.add_table(len(rows), len(widths), "Light Shading")
    table.autofit = False
    look, margins = table._tbl.tblPr.find(qn("w:tblLook")), _element("tblCellMar")
    look.attrib.update({qn("w:firstColumn"): "0", qn("w:noHBand"): "1", qn("w:val"): "0620"})
    margins.extend(_element(side, w="50", type="dxa") for side in ("left", "right"))
    look.addprevious(margins)
    table.rows[0]._tr.get_or_add_trPr().append(_element("tblHeader"))
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Mm(width * scale)
    style = file.styles["Table Text"].style_id
    for row, texts in zip(table.rows, rows, strict=True):
        for at, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width = Mm(widths[at] * scale)
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style  # Setting a style by its name would be slow.
            paragraph.add_run(printable(text))
            paragraph.paragraph_format.keep_with_next = len(rows) <= _MOST_KEPT_TOGETHER
            if at and rows[0][at]:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _section(file: Any, section: Section) -> None:
    if section.title:
        file.add_heading(printable(section.title), 2)
    for line in section.lines:
        _paragraph(file, line)
    for warning in section.warnings:
        _paragraph(file, warning, "Warning: ", warns=True)
    if section.rows:
        _table(file, section)
    if section.rows or section.caption:
        file.add_paragraph(printable(section.caption), "Caption")


def _picture(file: Any, picture: Picture) -> None:
    shape = file.add_picture(io.BytesIO(picture.files["png"]), width=Mm(columns.PAGE_WIDTH))
    shape._inline.docPr.set("descr", picture.caption)
    file.paragraphs[-1].paragraph_format.keep_with_next = True
    file.add_paragraph(picture.caption, "Caption")


def word_file(document: Document) -> bytes:
    """Return the report as the contents of a Word file."""
    file = _blank(document)
    file.add_heading(printable(document.title), 0)
    file.add_paragraph(printable(document.byline), "Caption")
    for alert in document.alerts[:1]:
        _paragraph(file, "", alert, warns=True)
    for alert in document.alerts[1:]:
        _paragraph(file, alert, "Warning: ", warns=True)
    for lead, paragraph in document.summary.items():
        _paragraph(file, paragraph, f"{lead}. ")
    for title, blocks in document.chapters.items():
        file.add_heading(title, 1)
        for block in blocks:
            if isinstance(block, Picture):
                _picture(file, block)
            elif isinstance(block, Listing):
                if block.name:
                    file.add_heading(block.name, 3)
                file.add_paragraph(printable("\n".join(block.text.splitlines())), "Code")
            else:
                _section(file, block)
    content = io.BytesIO()
    file.save(content)
    return content.getvalue()
