"""What an xlsx sheet's XML says and python-calamine does not pass on.

That is which rows are hidden, which formulas have no stored value, and the dates before 1900, which the
library gives as times of day. Rows count from 1 and columns from 0. Other formats give nothing here.
"""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import IO
from xml.etree import ElementTree

_REFERENCE = re.compile(r"([A-Z]+)(\d+)")
# A sheet with none of these has nothing to tell, and is not parsed again.
_OF_INTEREST = re.compile(rb"hidden=|<(?:\w+:)?f[ >/]|v>(?:-|0<)")


@dataclass
class SheetDetails:
    hidden_rows: list[int] = field(default_factory=list)
    empty_formulas: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column
    serials: dict[tuple[int, int], float] = field(default_factory=dict)  # the numbers that are 0 or less
    epoch: datetime = datetime(1899, 12, 30)  # the date whose serial number is 0

    def early_dates(self, clock_cells: list[tuple[int, int]]) -> dict[tuple[int, int], datetime]:
        """The dates of those cells, among the ones that the library gave as times of day, that are dates."""
        columns = {cell[1] for cell in clock_cells if self.serials.get(cell, 0) < 0}
        return {
            cell: self.epoch + timedelta(seconds=round(86400 * self.serials[cell]))
            for cell in clock_cells
            if cell[1] in columns and cell in self.serials
        }


def column_letters(column: int) -> str:
    """A for column 0, and AA for column 26."""
    letters = ""
    while column >= 0:
        column, last = divmod(column, 26)
        letters = chr(ord("A") + last) + letters
        column -= 1
    return letters


def sheet_details(content: bytes, name: str) -> SheetDetails:
    details = SheetDetails()
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return details
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
            return details
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        if any(one.get("date1904") in ("1", "true") for one in book.iterfind("{*}workbookPr")):
            details.epoch = datetime(1904, 1, 1)
        path = _sheet_path(archive, book, name)
        xml = archive.read(path) if path in archive.namelist() else b""
    if _OF_INTEREST.search(xml):
        _read_rows(io.BytesIO(xml), details)
    return details


def _sheet_path(archive: zipfile.ZipFile, book: ElementTree.Element, name: str) -> str:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        if sheet.get("name") == name:
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            return posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lstrip("/")
    return ""


def _read_rows(xml: IO[bytes], details: SheetDetails) -> None:
    line = 0
    for _, row in ElementTree.iterparse(xml):
        if row.tag.rpartition("}")[2] != "row":
            continue
        line = int(row.get("r", line + 1))
        if row.get("hidden") in ("1", "true"):
            details.hidden_rows.append(line)
        column = -1
        for cell in row.iterfind("{*}c"):
            column = _column_of(cell.get("r", ""), column + 1)
            value = cell.findtext("{*}v")
            formula = cell.find("{*}f")
            kind = cell.get("t", "n")
            # A formula whose result is the empty text stores that.
            if formula is not None and not value and not (kind == "str" and value == ""):
                details.empty_formulas[line, column] = f"={formula.text or ''}"
            elif value and kind == "n" and (value[0] == "-" or value == "0"):
                details.serials[line, column] = float(value)
        row.clear()


def _column_of(reference: str, default: int) -> int:
    match = _REFERENCE.fullmatch(reference)
    if not match:
        return default
    number = 0
    for letter in match[1]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
