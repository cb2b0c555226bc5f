"""A self-contained HTML page made of sections. Every piece of text is escaped."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from .. import __version__

ABSENT = "–"


class Table(NamedTuple):
    """A table of text cells. The first column names the row; the others are aligned as numbers."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    folded: bool = False  # shown only when its caption is clicked
    prose: bool = False  # the cells are sentences, not numbers


class Picture(NamedTuple):
    """A rendered plot with its caption."""

    png: bytes
    caption: str
    wide: bool = False  # takes a whole row; other pictures stand side by side


class Heading(NamedTuple):
    """A title within a section."""

    text: str


class Card(NamedTuple):
    """A statement with the drawings that bear it out, which stand side by side if there is room."""

    title: str
    text: str
    drawings: Sequence[tuple[str, str, str]]  # each one's caption, alternative text and SVG


Part = str | Heading | Table | Picture | Card  # a string is a paragraph


@dataclass(frozen=True)
class Section:
    """A titled part of a page: paragraphs, tables and pictures, in order."""

    title: str
    parts: Sequence[Part]
    shows_signals: bool = False  # patient data, which is not uploaded unless the user asks


def number(value: Any, digits: int = 3) -> str:
    """Format a number with `digits` decimals, or as a dash if it is None or not finite."""
    return ABSENT if value is None or not math.isfinite(value) else f"{value:.{digits}f}"


def with_interval(value: Any, interval: Sequence[Any] | None) -> str:
    """Format a value as "0.912 [0.88, 0.94]", or alone if its interval is undefined."""
    if not interval or ABSENT in (edges := [number(edge, 2) for edge in interval]):
        return number(value)
    return f"{number(value)} [{edges[0]}, {edges[1]}]"


def with_deviation(mean: Any, deviation: Any) -> str:
    """Format two shares as "91.20 ± 4.35", in percent, or the mean alone without a deviation."""
    parts = [number(None if item is None else 100 * item, 2) for item in (mean, deviation)]
    return parts[0] if ABSENT in parts else " ± ".join(parts)


def render_page(
    title: str, subtitle: str, sections: Sequence[Section], notices: Sequence[str] = ()
) -> str:
    """Return the HTML of a page. `notices` are warnings, shown above the sections."""
    from base64 import b64encode

    environment = Environment(
        loader=PackageLoader("physioad.reports"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    environment.tests["table"] = lambda part: isinstance(part, Table)
    environment.tests["heading"] = lambda part: isinstance(part, Heading)
    environment.tests["card"] = lambda part: isinstance(part, Card)
    return environment.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=sections, notices=notices, version=__version__
    )
