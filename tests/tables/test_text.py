import subprocess
import sys

import pytest

from fitting.errors import InputError
from fitting.tables import limits, read_observations

CLEAN = "Year,Hare,Lynx\n1900,30,4\n1901,47.2,6.1\n1902,1070.2,9.8\n"
BODY = CLEAN.partition("\n")[2]
EXPECTED = {
    "prey": [(1900, 30), (1901, 47.2), (1902, 1070.2)],
    "predator": [(1900, 4), (1901, 6.1), (1902, 9.8)],
}
ORDINARY = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-le"),
    "old mac": CLEAN.replace("\n", "\r"),
    "european": CLEAN.replace(",", ";").replace(".", ",").replace("1070", "1.070"),
    "spaces with commas": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": CLEAN.replace("1070.2", '"1,070.2"'),
    "thin spaces": CLEAN.replace("1070", "1\u202f070"),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": 'Pelts, "Hudson Bay"\n\nPosition,48.1,-88.7\n' + CLEAN + "\nSource: a ledger\n",
    "stray quote": '# 5" traps\n' + CLEAN,
    "comment header": "# counts\n# year hare lynx\n" + BODY.replace(",", " "),
    "number column": "#,Year,Hare,Lynx\n1,1900,30,4\n2,1901,47.2,6.1\n3,1902,1070.2,9.8\n",
    "units row": "Year,Hare,Lynx\nyear,thousands,thousands\n" + BODY,
    "two header rows": "Year,Pelts,\n,Hare,Lynx\n" + BODY,
    "totals": CLEAN + "Total,1147.4,19.9\nSD,595,2.9\n",
    "summed years": "Book,Year,Hare,Lynx\na,1900,30,4\na,1901,47.2,6.1\na,1902,1070.2,9.8\nSum,5703,1,2",
    "row names": '"Year" "Hare" "Lynx"\n"1" 1900 30 4\n"2" 1901 47.2 6.1\n"3" 1902 1070.2 9.8\n',
    "markdown": "| Year | Hare | Lynx |\n|---|---|---|\n|1900|30|4|\n|1901|47.2|6.1|\n|1902|1070.2|9.8|\n",
    "sideways": "Species,1900,1901,1902,1903\nLynx,4,6.1,9.8,\nHare,30,47.2,1070.2,\n",
    "spaced names": "Year  Snowshoe hare  Canada lynx\n" + BODY.replace(",", "   "),
    "spaced units": "time (years) hare (pelts) lynx (pelts)\n" + BODY.replace(",", " "),
    "aligning tabs": "Year\tHare\tLynx\n1900\t30\t\t4\n1901\t47.2\t6.1\n1902\t1070.2\t9.8\n",
    "notes": 'Year,Hare,Lynx,Notes\n1900,30,4,"cold;\n# wet"\n1901,47.2,6.1,\n1902,1070.2,9.8,3 of 4\n',
    "errors": "Year,Lynx SE,Lynx,Hare SE,Hare\n1900,1,4,2,30\n1901,1,6.1,3,47.2\n1902,2,9.8,4,1070.2\n",
    "empty years": CLEAN + "1903,NA,#N/A\n1904,-,\n",
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_files_read_as_the_clean_one(read, points, content):
    observations = read(content)
    assert points(observations) == EXPECTED
    assert observations.warnings == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("47.2", "-47"), "line 3, column 'Hare': the count -47 is negative"),
        (CLEAN.replace("30,4", "many,few"), "line 2, column 'Hare': 'many' is not a number"),
        (CLEAN.replace("9.8", "9.8²"), "line 4, column 'Lynx'"),
        (CLEAN.replace("6.1", "1e999"), "line 3, column 'Lynx': '1e999' is infinite"),
        (CLEAN.replace("1900,30,4", "c.1900,30,"), "line 2, column 'Year'"),
        (CLEAN.replace("1901", ""), "line 3, column 'Year': there is a count but no time"),
        (CLEAN.replace("1901", "#REF!"), "line 3, column 'Year': there is a count but no time"),
        (CLEAN.replace("1902", "19o2"), "line 4, column 'Year': '19o2'"),
        (CLEAN.replace("1070", "1,070"), "line 4: 4 cells"),
        (CLEAN.replace(",", " ").replace("47.2 ", ""), "line 3: 2 cells"),
        (CLEAN.replace("47.2", '"47.2'), "line 3: a quotation mark"),
        (CLEAN.replace("47.2", '"47,2"'), "line 3, column 'Hare'.*--decimal"),
        (CLEAN.replace("1902", "1901"), "too few points"),
        ("t;hare\n1;1.234\n2;2.345\n3;3.456\n", "could be 1.234 or 1234.*--decimal"),
        ("t\thare\n1\t871\n2\t2.345\n3\t3.456\n", "could be 2.345 or 2345"),
        ("Year,Hare,Lynx\n", "no rows of numbers"),
        ("", "no data"),
        (bytes(range(20)) * 9, "not a table"),
        ("<!DOCTYPE html>\n" + CLEAN, "web page"),
        ("1,2,3\n" * (limits.ROWS + 1), "limit of 200,000 rows"),
        ("1," * (limits.COLUMNS + 1), "limit of 2,000 columns"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_bad_files_get_the_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"counts.csv.*{message}"):
        read(content)


def test_decimal_mark_is_settled_by_other_cells_or_the_option(read):
    unclear = "t;hare;temp\n1;1.234;3\n2;2.345;4\n3;3.456;5\n"
    assert read(unclear, decimal=",").series[0].values[0] == 1234
    assert read(unclear.replace(";4", ";4,5")).series[0].values[0] == 1234
    assert read(unclear.replace(";4", ";4.5")).series[0].values[0] == 1.234


def test_a_gap_in_aligned_text_stays_in_its_column(read, points):
    found = points(read("Year  Hare  Lynx\n1900    30     4\n1901           6\n1902    70     9\n"))
    assert found["prey"] == [(1900, 30), (1902, 70)]
    assert found["predator"][1] == (1901, 6)


def test_a_guessed_encoding_is_a_warning(read):
    content = CLEAN.replace("Hare", "Lièvre").encode("cp1252")
    assert read(content).series[0].label == "Lièvre"
    assert "Windows-1252" in read(content).warnings[0]
    assert read(content, encoding="latin-1").warnings == ()
    with pytest.raises(InputError, match="not a text encoding"):
        read(content, encoding="zip")


def test_codes_for_missing_values(read):
    assert read(CLEAN.replace("47.2", "-999.0"), missing=[-999]).series[0].values.tolist() == [30, 1070.2]
    assert read(CLEAN.replace("47.2", "Lost"), missing=["lost"]).series[0].values.tolist() == [30, 1070.2]
    assert "--missing 9999" in read(CLEAN.replace("6.1", "9999")).warnings[0]


def test_a_missing_file_gets_its_neighbour_offered(tmp_path):
    (tmp_path / "counts.csv").write_text(CLEAN)
    with pytest.raises(InputError, match=r"Did you mean 'counts\.csv'"):
        read_observations(tmp_path / "count.csv")


def test_reading_a_file_does_not_import_pandas(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(CLEAN)
    code = (
        "import sys, fitting.tables as t; t.read_observations(sys.argv[1]); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == 0
