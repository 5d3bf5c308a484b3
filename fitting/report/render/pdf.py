"""The document as a PDF: plain data for templates/report.typ, which Typst sets."""

import json
import re
import tempfile
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

import matplotlib
import typst

from fitting.report.document import Document
from fitting.report.render.numbering import Entry


def render_pdf(document: Document, entries: Mapping[str, Entry], figures: Mapping[str, bytes]) -> bytes:
    template = resources.files("fitting.report.render").joinpath("templates", "report.typ")
    files = {entries[name].path: svg for name, svg in figures.items()}
    files["report.typ"] = template.read_bytes()
    content = json.dumps(_Encoder(entries, figures).document(document), ensure_ascii=False)
    files["document.json"] = content.encode(errors="replace")
    # The figures were measured in this font; the rest is set in the fonts inside Typst.
    files["figures.ttf"] = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf").read_bytes()
    with tempfile.TemporaryDirectory(prefix="lynxfit-") as folder:
        Path(folder, "figures").mkdir()
        for path, data in files.items():
            Path(folder, path).write_bytes(data)
        # Looking through the system's fonts is slow, and only other scripts, such as Japanese, need them.
        bundled_suffice = not re.search("[\\u0590-\\u1dff\\u2e80-\\U0010ffff]", content)
        return typst.compile(
            str(Path(folder, "report.typ")), font_paths=[folder], ignore_system_fonts=bundled_suffice
        )
