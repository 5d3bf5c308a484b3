import datetime
import io
import struct
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from fitting.errors import InputError
from fitting.tables import limits
from tests.support import COMMAND

ROWS = [["Pelts"], [], ["Year", "Lynx", "Hare"], [1900, 4.125, 30], [1901, 6.125, 47], [1902, 9.125, 70]]
EXPECTED = {
    "prey": [(1900, 30), (1901, 47), (1902, 70)],
    "predator": [(1900, 4.125), (1901, 6.125), (1902, 9.125)],
}


def xlsx(rows, stray=None, **other_sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in {**other_sheets, "Counts": rows}.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    if stray:
        sheet[stray] = "x"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def ods(rows, tail=""):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<d><table:table table:name="Counts">{body}{tail}</table:table></d>')
    return stream.getvalue()


def xls(rows, stray=None):
    """The least BIFF8 workbook, in a compound file of one FAT, one directory and eight data sectors."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def cell(row, column, value):
        place = struct.pack("<HHH", row, column, 0)
        if isinstance(value, str):
            return record(0x204, place + struct.pack("<HB", len(value), 1) + value.encode("utf-16-le"))
        return record(0x203, place + struct.pack("<d", value))

    def entry(name, kind, child, start, size):
        label = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", label, len(label), kind, 1, -1, -1, child, start, size)

    top, sheet = (record(0x809, struct.pack("<HH12x", 0x600, kind)) for kind in (5, 16))
    top += record(0x85, struct.pack("<IHBB", 37, 0, 1, 0) + b"S") + record(0xA)
    cells = b"".join(cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row))
    cells += cell(*stray, 1) if stray else b""
    header = struct.pack("<16x5H6x9i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0)
    return (
        (bytes.fromhex("d0cf11e0a1b11ae1") + header + bytes(4)).ljust(512, b"\xff")
        + struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
        + (entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)).ljust(512, b"\0")
        + (top + sheet + cells + record(0xA)).ljust(4096, b"\0")
    )


@pytest.mark.parametrize("write", [xlsx, ods, xls])
def test_each_format_gives_the_same(read, points, write):
    observations = read(write(ROWS))
    assert points(observations) == EXPECTED
    assert observations.warnings == ()


@pytest.mark.parametrize("write", [xlsx, ods, xls])
def test_damage_gets_a_message(read, write):
    with pytest.raises(InputError, match="not a readable workbook"):
        read(write(ROWS)[:600])


def test_errors_name_the_sheet_and_its_row(read):
    with pytest.raises(InputError, match="sheet 'Counts', row 8, column 'Lynx'"):
        read(xlsx([[], *ROWS, [1903, "few", 3]]))


def test_sheets(read, points):
    assert points(read(xlsx(ROWS, About=[["Counted in winter"]]))) == EXPECTED
    two = xlsx(ROWS, Earlier=[*ROWS, [1903, 1, 1]])
    with pytest.raises(InputError, match=r"'Earlier', 'Counts'\. Choose one with --sheet"):
        read(two)
    assert points(read(two, sheet="counts")) == points(read(two, sheet="2")) == EXPECTED


def test_date_cells(read):
    rows = [["Date", "Hare"], *([datetime.date(2024, 1, day), 5] for day in (1, 3, 8))]
    assert read(xlsx(rows)).series[0].times.tolist() == [0, 2, 7]


def test_a_far_cell_is_refused_but_far_formatting_is_not(read, points):
    far = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell {}/></table:table-row>'
    assert points(read(ods(ROWS, far.format('table:number-columns-repeated="16384"')))) == EXPECTED
    for content in (
        xlsx(ROWS, "XFD1048576"),
        ods(ROWS, far.format('office:value-type="float" office:value="1"')),
    ):
        with pytest.raises(InputError, match="stray cell"):
            read(content)


def test_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(xlsx(ROWS))


def repacked(content, *replacements):
    """The archive with these replacements in its names and its members."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            member = old.read(name)
            for before, after in replacements:
                name, member = name.replace(before, after), member.replace(before.encode(), after.encode())
            new.writestr(name, member)
    return stream.getvalue()


def xlsb(cells):
    """The least binary workbook, with a number at each (row, column)."""

    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(data)]) + data

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(0x94, bytes(16)) + record(0x91)
    for (row, column), value in cells.items():
        sheet += record(0, struct.pack("<I13x", row)) + record(5, struct.pack("<IId", column, 0, value))
    book = record(0x9C, bytes(8) + text("rId1") + text("S")) + record(0x90) + record(0x9D) + record(0x84)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/workbook.bin", book)
        archive.writestr(
            "xl/_rels/workbook.bin.rels", '<r><Relationship Id="rId1" Target="worksheets/a"/></r>'
        )
        archive.writestr("xl/worksheets/a", sheet + record(0x92))
        relation = '<Relationship Id="a" Type="{}" Target="xl/workbook.bin"/>'.format(
            "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
        )
        archive.writestr("_rels/.rels", f"<Relationships>{relation}</Relationships>")
    return stream.getvalue()


def repeated_text(rows, columns, text):
    cell = f'<table:table-cell table:number-columns-repeated="{columns}" office:value-type="string">'
    row = f'<table:table-row table:number-rows-repeated="{rows}">'
    return ods(ROWS, f"{row}{cell}<text:p>{text}</text:p></table:table-cell></table:table-row>")


GREEDY = {
    "a sheet by another name": lambda: repacked(xlsx(ROWS, "ALL99000"), ("sheet1.xml", "counts.dat")),
    "xls": lambda: xls(ROWS, (65535, 255)),
    "xls past its own columns": lambda: xls(ROWS, (65535, 1000)),
    "xlsb": lambda: xlsb({(0, 0): 1, (90_000, 1000): 2}),
    "a text many times": lambda: repeated_text(1000, 100, "x" * 30_000),
    "many sheets": lambda: xlsx(ROWS, **{name: [[1], *[[]] * 2000, {1900: 1}] for name in "abc"}),
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory, in case the guard fails")
@pytest.mark.parametrize("kind", GREEDY)
def test_a_small_workbook_cannot_take_much_memory(tmp_path, kind):
    (tmp_path / "a.csv").write_bytes(GREEDY[kind]())
    script = "import resource; resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2); " + COMMAND[2]
    done = subprocess.run([*COMMAND[:2], script, "data", tmp_path / "a.csv"], capture_output=True, text=True)
    assert done.returncode == 2 and "than the limit" in done.stderr


def test_a_binary_workbook_is_read(read):
    cells = {(row, column): row + 7 * column for row in range(4) for column in range(2)}
    assert read(xlsb(cells), ("prey",)).series[0].values.tolist() == [7, 8, 9, 10]


def test_loading_time_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_SECONDS", 0)
    with pytest.raises(InputError, match="takes longer"):
        read(xlsx(ROWS))


def edited(rows, edit):
    book = openpyxl.load_workbook(io.BytesIO(xlsx(rows)))
    edit(book["Counts"])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_formulas_with_no_stored_values_are_named(read):
    rows = [["day", "hare", "lynx"], [0, 5, 1], [1, "=B2*2", 2], [2, 7, "=C3+1"], [3, 8, 4]]
    found = read(xlsx(rows))
    (record,) = found.diagnostics
    assert record.code == "formulas_without_values"
    assert "B3, C4" in record.message
    assert "spreadsheet" in record.remedy
    assert [entry.cell for entry in found.account.set_aside] == ["=B2*2", "=C3+1"]
    with pytest.raises(InputError, match=r"formulas in A3, A4 .* spreadsheet"):
        read(xlsx([["day", "hare"], [0, 5], ["=A2+1", 6], ["=A3+1", 7]]))


def test_hidden_rows_are_read_with_a_note(read, points):
    found = read(edited(ROWS, lambda sheet: setattr(sheet.row_dimensions[5], "hidden", True)))
    assert points(found) == EXPECTED
    assert "The sheet hides row 5. Hidden rows are read like any other." in found.notes


def test_dates_before_1900(read):
    rows = [["date", "hare"], *([datetime.date(year, 1, 1), 5] for year in (1845, 1846, 1899, 1901))]
    assert read(xlsx(rows)).times.tolist() == [1845, 1846, 1899, 1901]


def test_merged_cells_give_times_to_their_rows_but_repeat_no_count(read, points):
    rows = [["day", "hare", "lynx"], [0, 5, 1], [None, 6, None], [1, 7, 2], [2, 8, 3], [3, 9, 4]]

    def merge(sheet):
        sheet.merge_cells("A2:A3")
        sheet.merge_cells("C2:C3")

    assert points(read(edited(rows, merge))) == {
        "prey": [(0, 5), (0, 6), (1, 7), (2, 8), (3, 9)],
        "predator": [(0, 1), (1, 2), (2, 3), (3, 4)],
    }
