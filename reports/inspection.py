"""`physioad inspect`: show how a file or a study is read, before any training."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from importlib.resources import files
from inspect import signature
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from ..console import progress, results
from ..data import beat_intervals
from ..data.datasets import folder
from ..data.datasets.source import Source
from ..data.formats import e4, format_of, read_recording, wfdb
from ..data.formats.base import add_options, options_from, shown
from ..data.formats.wfdb_header import header_path
from ..data.recording import UNLABELLED, Channel, Recording
from ..errors import ConfigError, DataError

_CHUNK_SAMPLES = 2**20
_MOST_ROWS = 40
_LABELS = {0: "normal", 1: "anomalous", UNLABELLED: "unlabelled"}


class Content(NamedTuple):
    """A channel's number of gaps, their total seconds, and its finite samples' range and count."""

    gaps: int
    missing_s: float
    lowest: float
    highest: float
    finite: int

    @property
    def fault(self) -> str:
        """Why the channel is unusable, "empty" or "flat", or else an empty string."""
        return "empty" if self.lowest > self.highest else "flat" * (self.lowest == self.highest)


def main(argv: list[str]) -> None:
    """Run `physioad inspect` with the command-line arguments `argv`."""
    parser = argparse.ArgumentParser(
        "physioad inspect", description="Show what is understood of a file or a study."
    )
    add = parser.add_argument
    add("path", nargs="?", type=Path, metavar="PATH", help="a recording, a folder or a manifest")
    add("--data", metavar="NAME", help="read PATH as a known data set, such as chapman")
    add("--quick", action="store_true", help="do not search the samples for gaps")
    add("--all", action="store_true", help=f"show more than {_MOST_ROWS} rows of a table")
    add_options(parser)
    arguments = parser.parse_args(argv)
    path, options = arguments.path, options_from(arguments)
    most_rows = None if arguments.all else _MOST_ROWS
    if arguments.data not in (None, "folder"):
        if any(value is not None for value in options.values()):
            raise ConfigError(
                f"--data {arguments.data} knows its files: leave out the other hints."
            )
        show_study(_known_sources(arguments.data, path), arguments.quick, most_rows)
    elif path is None:
        parser.error("give a PATH")
    elif (path.is_dir() and not e4.sensor_files(path)) or folder.find_manifest(path):
        show_study(folder.sources(path, **options), arguments.quick, most_rows)
    else:
        show_recording(path, read_recording(path, **options), arguments.quick, most_rows)


def scan(channel: Channel) -> Content:
    """Find a channel's gaps and range, reading its samples in chunks."""
    if channel.type == beat_intervals.TYPE:
        return _scan_beats(channel)
    gaps = missing = 0
    lowest, highest, in_gap = np.inf, -np.inf, False
    for first in range(0, len(channel.samples), _CHUNK_SAMPLES):
        values = np.asarray(channel.samples[first : first + _CHUNK_SAMPLES], dtype=float)
        absent = ~np.isfinite(values)
        gaps += int((absent & ~np.append(in_gap, absent[:-1])).sum())
        missing, in_gap = missing + int(absent.sum()), bool(absent[-1])
        lowest = values.min(initial=lowest, where=~absent)
        highest = values.max(initial=highest, where=~absent)
    finite = len(channel.samples) - missing
    return Content(gaps, missing / channel.rate_hz, float(lowest), float(highest), finite)


def _scan_beats(channel: Channel) -> Content:
    """Scan a list of beat intervals, whose gaps are the time that no interval covers."""
    chunks = (
        beat_intervals.beats_in(np.asarray(channel.samples[first : first + _CHUNK_SAMPLES]), first)
        for first in range(0, len(channel.samples) + 1, _CHUNK_SAMPLES)
    )
    ends_s, lengths_s = map(np.concatenate, zip(*chunks, strict=True))
    bare_s = np.append(ends_s - lengths_s, channel.duration_s) - np.append(0.0, ends_s)
    gaps_s = bare_s[bare_s > beat_intervals.SHORTEST_S]  # less is the jitter of the stamps
    lowest, highest = 1000 * lengths_s.min(initial=np.inf), 1000 * lengths_s.max(initial=-np.inf)
    return Content(len(gaps_s), float(gaps_s.sum()), float(lowest), float(highest), len(ends_s))


def show_recording(path: Path, recording: Recording, quick: bool, most_rows: int | None) -> None:
    """Print a recording's channels, annotations and what was left out. `quick` finds no gaps."""
    rows = []
    for channel in recording.channels:
        row = [*_identity(channel), _time(channel.duration_s)]
        is_beats = channel.type == beat_intervals.TYPE
        content = scan(channel) if is_beats or not quick else None
        if content and is_beats:
            row[2] = _counted(content.finite, "beat")
        if content and not quick:
            spread = f"{content.lowest:.4g} to {content.highest:.4g}"
            row += [_gaps(content.gaps, content.missing_s), content.fault or spread]
        rows.append(row)
    form = format_of(path)
    count = _counted(len(rows), "channel")
    layout = f" ({recording.layout})" * (recording.layout not in ("", form))
    _print_line(f"{path}: {form}{layout}, {count}, {_time(recording.duration_s)}")
    _print_table(["Channel", "Type", "Rate", "Unit", "Duration", "Gaps", "Values"], rows, None)
    _print_table(["Left out", "Reason"], recording.left_out, most_rows)
    marks = Counter(event.kind for event in recording.events)
    if form == "WFDB" and header_path(path).with_suffix(".atr").is_file():
        marks.update(wfdb.read_annotations(path).symbols)
    _print_table(["Annotation", "Count"], marks.most_common(), most_rows)


def show_study(sources: Sequence[Source], quick: bool, most_rows: int | None) -> None:
    """Print a study's channels, labels and subjects, and its dead channels and unreadable files."""
    channels: defaultdict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    subjects: defaultdict[str, Counter[str]] = defaultdict(Counter)
    labels: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    layouts: Counter[str] = Counter()
    left_out: Counter[tuple[str, str]] = Counter()
    problems, faults, outside = [], [], 0
    with progress("Reading", len(sources)) as advance:
        for source in sources:
            advance()
            try:
                recording = source.load()
                searched = recording.channels if recording.intervals and not quick else ()
                contents = [scan(channel) for channel in searched]
            except DataError as error:
                problems.append(str(error))
                continue
            if not recording.intervals:
                outside += 1
                continue
            layouts[recording.layout] += 1
            left_out.update(dict.fromkeys(recording.left_out, 1))
            for channel in recording.channels:
                channels[_identity(channel)]["recordings"] += 1
                if channel.type == beat_intervals.TYPE and quick:
                    channels[_identity(channel)]["finite"] += scan(channel).finite
            for channel, content in zip(searched, contents, strict=True):
                channels[_identity(channel)].update(
                    gaps=content.gaps, ms=_ms(content.missing_s), finite=content.finite
                )
                if content.fault:
                    faults.append(f"{source.name}: {channel.name} is {content.fault}")
            end_s = recording.duration_s
            subjects[source.subject].update(recordings=1, ms=_ms(end_s))
            marked = [event for event in recording.events if event.label == 1]
            for span in (*recording.intervals, *marked):
                if span.start_s < end_s:
                    kept_ms = _ms(min(span.end_s, end_s) - span.start_s)
                    labels[_LABELS[span.label], span.kind].update(count=1, ms=kept_ms)
                    subjects[source.subject][_LABELS[span.label]] += 1
    if len(problems) == len(sources):
        raise DataError(f"None of the {len(sources)} recordings can be read. {problems[0]}")

    total = sum(subjects.values(), Counter())
    _print_line(
        f"{_counted(total['recordings'], 'recording')} of {_counted(len(subjects), 'subject')}, "
        f"{_time(total['ms'] / 1000)} in all"
        + f"; {outside} more outside the study's labels" * bool(outside)
        + f"; {len(problems)} unreadable" * bool(problems)
    )
    rows = [
        [*key, sums["recordings"], *([] if quick else [_gaps(sums["gaps"], sums["ms"] / 1000)])]
        for key, sums in channels.items()
    ]
    for row, sums in zip(rows, channels.values(), strict=True):
        if row[1] == beat_intervals.TYPE:
            row[2] = _counted(sums["finite"], "beat")
    _print_table(["Channel", "Type", "Rate", "Unit", "Recordings", "Gaps"], rows, most_rows)
    if any(layouts):
        rows = [[layout or "no known one", count] for layout, count in layouts.most_common()]
        _print_table(["Layout", "Recordings"], rows, most_rows)
    rows = [[*key, count] for key, count in left_out.most_common()]
    _print_table(["Left out", "Reason", "Recordings"], rows, most_rows)
    rows = [[*key, sums["count"], _time(sums["ms"] / 1000)] for key, sums in sorted(labels.items())]
    _print_table(["Label", "Kind", "Intervals", "Duration"], rows, most_rows)
    classes = _LABELS.values()
    rows = [
        [name, sums["recordings"], _time(sums["ms"] / 1000), *(sums[label] for label in classes)]
        for name, sums in subjects.items()
    ]
    _print_table(["Subject", "Recordings", "Duration", *map(str.title, classes)], rows, most_rows)
    one_class = sum(bool(sums["normal"]) != bool(sums["anomalous"]) for sums in subjects.values())
    if one_class:
        results.print(f"\nSubjects with one class only, and so no AUROC of their own: {one_class}")
    lists = {"Dead channels": faults, "Unreadable, and skipped in a study": problems}
    for title, lines in lists.items():
        if lines:
            results.print(f"\n{title}:")
            for line in lines[:most_rows]:
                _print_line(f"  {line}")
            _print_omitted(len(lines), most_rows)


def _known_sources(name: str, root: Path | None) -> list[Source]:
    from hydra import compose, initialize_config_module
    from hydra.utils import get_method
    from omegaconf import OmegaConf

    configs = (files("physioad.configs") / "data").iterdir()
    known = sorted(item.name.removesuffix(".yaml") for item in configs)
    if name not in known:
        raise ConfigError(f"--data: there is no data set {name!r}. Choose from {', '.join(known)}.")
    with initialize_config_module("physioad.configs", version_base="1.3"):
        settings = OmegaConf.to_container(compose(f"data/{name}").data)
    assert isinstance(settings, dict)
    find = get_method(settings["_target_"])
    own = {str(key): value for key, value in settings.items() if key in signature(find).parameters}
    return find(**{**own, "root": root})


def _identity(channel: Channel) -> tuple[str, ...]:
    return channel.name, channel.type, f"{channel.rate_hz:g} Hz", channel.unit or "-"


def _ms(seconds: float) -> int:
    return round(1000 * seconds)


def _time(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} h" if seconds >= 36_000 else f"{round(seconds, 3):g} s"


def _gaps(count: int, missing_s: float) -> str:
    return f"{count:,} ({_time(missing_s)})" if count else "none"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _print_line(line: str) -> None:
    results.print(shown(line, 1000), soft_wrap=True)


def _print_omitted(count: int, most_rows: int | None) -> None:
    if most_rows and count > most_rows:
        _print_line(f"  and {count - most_rows:,} more; --all shows them")


def _print_table(
    titles: Sequence[str], rows: Sequence[Iterable[object]], most_rows: int | None
) -> None:
    cells = [[Text(shown(str(cell), 200)) for cell in row] for row in rows[:most_rows]]
    if cells:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for title in titles[: len(cells[0])]:
            table.add_column(title, overflow="fold")
        for row in cells:
            table.add_row(*row)
        results.print("", table)
        _print_omitted(len(rows), most_rows)
