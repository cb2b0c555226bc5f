"""A report in a real browser, at laptop and at phone width."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from physioad.reports.run_report import render_report
from support.runs import tiny_study

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
# The report allows no script, so an outer page frames it and takes the measurements.
MEASURE = """<script>onload = () => { document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: [...page.images].map(image => image.naturalWidth && image.clientWidth),
    headings: [...page.querySelectorAll("h2")].map(heading => heading.innerText),
  }))) }</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="install Chromium to see the report in a browser")
def test_the_report_fits_the_screen_and_shows_its_pictures(tmp_path):
    report = html.escape(render_report(tiny_study(tmp_path / "run")))
    frames = "".join(
        f'<iframe width="{width}" srcdoc="{report}"></iframe>' for width in (1280, 375)
    )
    (page := tmp_path / "frames.html").write_text(f'<meta charset="utf-8">{MEASURE}{frames}')
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={tmp_path}/profile", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    laptop, phone = json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
    for screen in (laptop, phone):
        assert screen["overflow"] == 0
        assert len(screen["pictures"]) >= 5 and min(screen["pictures"]) >= 280
        assert screen["headings"][0] == "Results"
