"""The manual names only what exists, and leaves out nothing that a user can choose."""

import re
import shlex
from pathlib import Path

import pytest

from physioad.experiments.config import make_config
from physioad.targets import CONFIGS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize(("group", "page"), [("model", "detectors"), ("data", "datasets")])
def test_every_choice_is_listed(group, page):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    assert [
        path.stem for path in (CONFIGS / group).glob("*.yaml") if f"`{path.stem}`" not in text
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_train_commands_compose(page):
    text = page.read_text().replace("\\\n", " ")
    for command in re.findall(r"^(?:python train\.py|physioad train) (.*)", text, re.MULTILINE):
        words = [word for word in shlex.split(command, comments=True) if "=" in word]
        # Of a sweep, the first setting.
        first = [
            word if "[" in word else word.split(",")[0].replace("range(5)", "0") for word in words
        ]
        assert make_config(first)["model"]["_target_"], command
