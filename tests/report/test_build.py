import csv
import io
import json
import pickle
import random
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from pydantic import ValidationError
from pypdf import PdfReader

from fitting.paper.records import StudyResults
from fitting.report.build import build_report, compose
from fitting.report.document import Figure, Table
from fitting.report.render.html import render_html
from fitting.report.render.numbering import numbering
from tests.report import synthetic as made

pytestmark = pytest.mark.slow


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.links, self.ids, self.text = set(), [], set(), ""
        self.feed(content.decode())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("href", "src")]
        self.ids |= {value for key, value in attributes if key == "id"}

    def handle_data(self, data):
        self.text += data


def pdf_pages(files):
    return [
        " ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(files["report.pdf"])).pages
    ]


def csv_rows(content):
    return list(csv.DictReader(io.StringIO(content.decode())))


def build(results, map_tasks=map):
    files = build_report(results, made.draws(results), map_tasks)
    assert re.findall("could not be drawn.*", Page(files["report.html"]).text) == []
    return files


@pytest.fixture(scope="module")
def files():
    """The whole study, with every job sent through pickle as a process pool would."""

    def pickling_map(function, jobs):
        return [pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(job))) for job in jobs]

    return build(made.study(), pickling_map)


def test_the_html_is_self_contained_with_mathml_and_working_links(files):
    page = Page(files["report.html"])
    assert {"math", "mfrac", "msub"} <= page.tags
    assert not {"script", "link"} & page.tags
    assert all(link.startswith("data:") or link[1:] in page.ids for link in page.links)
    assert sum(link.startswith("data:") for link in page.links) == sum(
        path.endswith(".svg") for path in files
    )


def test_both_reports_have_every_section_figure_and_table(files):
    document = compose(made.study(), made.draws(made.study()))
    html, pdf = " ".join(Page(files["report.html"]).text.split()), " ".join(pdf_pages(files))
    titles = [section.title for _, section in document.outline()]
    on_pages = [numbering(document)[one.name] for one in document.blocks() if isinstance(one, Figure | Table)]
    assert titles[:5] == [
        "Does the paper’s Table 2 come back?",
        "How sure is each value?",
        "Does the ε-model approach its limit?",
        "What may be concluded about Hares and Lynx?",
        "Methods",
    ]
    for words in (
        *titles,
        *(f"{entry.title}.".replace("\u00a0", " ") for entry in on_pages),
    ):
        assert words in html
        assert words in pdf
    assert "lynxfit run study.toml" in html
    assert "ab" * 32 in pdf


def test_findings_and_warnings_are_on_page_one(files):
    first, *rest = pdf_pages(files)
    for words in ("Figure 1.", "Table 1.", "Findings", "Warnings", "autocorrelated", "Next."):
        assert words in first
    assert len(first.split()) <= 350 and "cannot be told apart" in " ".join(rest)


def test_the_first_page_keeps_what_forbids_a_result_and_counts_what_it_leaves_out():
    warnings = [
        f"Warning number {n} is of some length, as real ones are, and takes its room." for n in range(40)
    ]
    results = made.results({"limit": made.fit(warnings=warnings, posterior=made.posterior(converged=False))})
    first, *rest = pdf_pages(build(results))
    assert len(first.split()) <= 350 and "not converged" in first and "more warnings" in first
    assert all(text in " ".join(rest) for text in warnings[:3])


def test_a_corner_plot_shades_its_two_contours_apart(files):
    svg = files["figures/corner-free.svg"].decode()
    assert svg.count("fill: #a6cee4") == 10  # one outer contour for each pair of 5 parameters


def test_tables_keep_full_precision(files):
    rows = {row["parameter"]: row for row in csv_rows(files["tables/estimates-free.csv"])}
    assert float(rows["r"]["profile_lower"]) == made.study().fits["free"].profiles["r"].lower
    assert (rows["K"]["profile_upper"], rows["K"]["profile_verdict"]) == ("", "lower_only")


def test_a_report_repeats_exactly_and_ignores_and_keeps_the_users_settings():
    first = build(made.results())
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "svg.fonttype": "path"}):
        before = dict(matplotlib.rcParams)
        assert build(made.results()) == first
        assert dict(matplotlib.rcParams) == before


def test_users_text_stays_text_everywhere():
    hostile = ["<script>alert(1)</script>", '#read("x")', "$x^$", "=1+1", "ウサギ", "../../up", '"]\\{{7*7}}']
    text = made.study().model_dump_json()
    words = ("Made-up counts", "Hares", "Lynx", "kappa", "free_ar1", "refit", "counts.csv")
    for word, replacement in zip(words, hostile, strict=True):
        # As a value, or as the name of a fit or a parameter; `"refit":` before a string is a field.
        text = re.sub(f'"{word}"(?!:")', lambda _, new=replacement: json.dumps(new), text)
    files = build(StudyResults.model_validate_json(text))
    page, pdf = Page(files["report.html"]), " ".join(pdf_pages(files))
    assert "script" not in page.tags
    assert all(words in page.text for words in hostile if words != "=1+1")
    assert all(words in pdf for words in hostile[:3])
    assert all(
        re.fullmatch(r"report(-methods)?\.\w+|(figures|tables)/[a-z0-9_-]+\.(svg|csv)", path)
        for path in files
    )
    drawn = "".join("".join(ElementTree.fromstring(files[p]).itertext()) for p in files if p.endswith(".svg"))
    assert all(words in drawn for words in hostile[1:5])
    cells = [
        c
        for p in files
        if p.endswith(".csv")
        for row in csv.reader(io.StringIO(files[p].decode()))
        for c in row
    ]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_fits_whose_names_give_one_file_name_get_a_file_each():
    results = made.results({name: made.fit() for name in ("a b", "a-b", "A B", "兎", "猫")})
    document = compose(results, {})
    blocks = [block for block in document.blocks() if isinstance(block, Figure | Table)]
    assert len({entry.path for entry in numbering(document).values() if entry.path}) == len(blocks)


def test_a_run_whose_only_fit_failed_still_shows_the_data():
    files = build(
        made.results({"limit": made.fit(least_squares=None, errors={"fit": "no start could be solved"})})
    )
    assert "no start could be solved" in pdf_pages(files)[0]
    assert "figures/fit.svg" in files


def test_an_unobserved_species_is_drawn_and_called_so():
    data = made.data()
    del data["series"]["predator"]
    files = build(made.results(data=data))
    assert "not observed" in files["figures/fit.svg"].decode()
    assert "no observations of predator" in Page(files["report.html"]).text


def test_many_rows_make_a_small_report():
    times = np.linspace(1900, 1920, 50_000)
    files = build(
        made.results({"limit": made.fit(least_squares=made.least_squares(times))}, data=made.data(times))
    )
    assert len(files["report.html"]) < 2e6


def test_a_figure_that_fails_is_reported_and_the_rest_survives():
    def first_fails(function, jobs):
        return map(function, [lambda: 1 / 0, *jobs[1:]])

    files = build_report(made.results(), {}, first_fails)
    assert "Figure 1 could not be drawn (ZeroDivisionError" in pdf_pages(files)[0]
    assert "figures/phase-plane.svg" in files


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node[:6]):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


def with_gaps(results, rng, tries):
    """Valid results in which numbers are undefined or zero, and parts are missing, at random."""
    stored = json.loads(results.model_dump_json())
    spots = [
        (node, key) for node, key in places(stored) if isinstance(node[key], float) or rng.random() < 0.1
    ]
    originals = {}
    for node, key in rng.sample(spots, tries):
        if isinstance(node[key], float | dict):
            originals[id(node), key] = node[key]
            node[key] = rng.choice([None, None, 0.0]) if isinstance(node[key], float) else None
    while True:
        try:
            return StudyResults.model_validate(stored)
        except ValidationError as error:  # put back what may not be missing
            for *path, key in {problem["loc"] for problem in error.errors()}:
                node = stored
                for step in path:
                    node = node[step]
                node[key] = originals[id(node), key]


def test_no_gap_in_the_results_breaks_the_text_or_shows_as_nan():
    study, rng = made.study(), random.Random(3)
    draws = made.draws(study, 50)
    for attempt in range(60):
        document = compose(with_gaps(study, rng, 20 + 12 * attempt), draws)
        text = Page(render_html(document, numbering(document), {})).text.partition("Made-up counts")[2]
        assert not re.findall(r".{30}\b(?:nan|inf|None)\b", text)


def test_no_gap_in_the_results_breaks_a_figure():
    results = with_gaps(made.study(), random.Random(1), 700)
    assert build(results)["report.pdf"].startswith(b"%PDF")
