"""The HTML report in a real browser, where there is one."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from fitting.report.build import build_report
from tests.report import synthetic as made

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")]
_OFFLINE = (
    "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
)
# The report runs no script itself, so it is measured from a page that frames it.
_PROBE = """<iframe style="width: WIDTHpx; height: 700px" src="report.html"></iframe><pre></pre><script>
const frame = document.querySelector("iframe");
frame.onload = () => {
  const view = frame.contentWindow, page = view.document, all = x => [...page.querySelectorAll(x)];
  const found = {folded: all("details").every(x => !x.open)};
  const link = all(".warnings a").find(x => page.querySelector(x.hash).closest("details"));
  link.click();
  setTimeout(() => {
    const target = page.querySelector(link.hash), top = x => x.getBoundingClientRect().top;
    found.unfolded = target.closest("details").open && top(target) >= 0 && top(target) < 700;
    found.contents = view.scrollY > 1000 && Math.abs(top(page.querySelector("nav"))) < 2;
    all("details").forEach(x => x.open = true);
    found.narrow = page.documentElement.scrollWidth <= page.documentElement.clientWidth;
    found.pictures = all("img").every(x => x.naturalWidth > 0);
    found.linked = all(".findings li, .warnings li").every(x => x.querySelector("a"));
    document.querySelector("pre").textContent = JSON.stringify(found);
  }, 300);
};</script>"""


def test_it_fits_a_phone_and_a_desk_keeps_its_contents_in_view_and_unfolds_at_a_link(tmp_path):
    (tmp_path / "report.html").write_bytes(
        build_report(made.study(), made.draws(made.study()))["report.html"]
    )
    for width in (360, 1300):
        probe = tmp_path / "probe.html"
        probe.write_text(_PROBE.replace("WIDTH", str(width)))
        flags = ["--headless", "--disable-gpu", *_OFFLINE.split(), f"--user-data-dir={tmp_path / str(width)}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:  # it refuses root otherwise
            flags.append("--no-sandbox")
        flags += [
            "--allow-file-access-from-files",
            "--virtual-time-budget=5000",
            "--dump-dom",
            probe.as_uri(),
        ]
        page = subprocess.run([BROWSER, *flags], capture_output=True, text=True, timeout=120).stdout
        found = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", page)[1]))
        assert [name for name, holds in found.items() if not holds] == [], width
