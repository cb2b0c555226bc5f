"""Run a saved detector on a recording, or on CSV samples from standard input."""

import argparse
from pathlib import Path

from physioad.cli import add_allow_option, run
from physioad.data.formats.base import add_options


def channel_pair(text: str) -> tuple[str, str]:
    """Parse the WANTED=PRESENT of `--map`."""
    wanted, _, present = (part.strip() for part in text.partition("="))
    if not (wanted and present):
        raise argparse.ArgumentTypeError(f"{text!r} is not WANTED=PRESENT, such as ECG=lead_2")
    return wanted, present


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add `--output` and `--annotations`, which `detect` and `scan` share."""
    parser.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help="for scores.csv, events.csv and report.html; default for a file: detections/NAME",
    )
    parser.add_argument(
        "--annotations",
        choices=("wfdb", "edf"),
        action="append",
        default=[],
        help="also write the events as a WFDB or an EDF+ annotation file; may be given twice",
    )


def main(arguments: list[str] | None = None) -> None:
    """Run `detect.py` with these command-line arguments, by default those of the process."""
    parser = argparse.ArgumentParser("physioad detect", description=__doc__)
    add = parser.add_argument
    add("model", type=Path, metavar="RUN_OR_CHECKPOINT")
    add("file", metavar="FILE", help="a recording in any known format, or - for a stream")
    add_output_options(parser)
    add(
        "--map",
        type=channel_pair,
        action="append",
        default=[],
        metavar="WANTED=PRESENT",
        help="use the file's channel PRESENT as the detector's channel WANTED",
    )
    add(
        "--recalibrate",
        action="store_true",
        help="adapt the threshold to this recording or stream, without labels",
    )
    add("--onsets", action="store_true", help="on a stream, also print each event as it begins")
    add(
        "--refresh-at",
        type=float,
        action="append",
        default=[],
        metavar="SECONDS",
        help="learn the personal beat template anew from this time; on a stream, send SIGUSR1",
    )
    add_allow_option(parser)
    add_options(parser)
    add = parser.add_argument_group(
        "explanations by a language model",
        "Nothing is sent without --explain. The key is read from OPENAI_API_KEY.",
    ).add_argument
    add("--explain", metavar="URL", help="an OpenAI-compatible endpoint, ending in /v1")
    add("--explain-model", default="", metavar="NAME", help="the model that the endpoint serves")
    add("--explain-timeout", type=float, default=60.0, metavar="SECONDS", help="default: 60")
    add("--audience", default="clinician", metavar="TEXT", help="the reader; default: clinician")
    add("--patient", default="", metavar="TEXT", help="context, such as age and medication")
    options = parser.parse_args(arguments)

    from physioad.monitoring.command import detect

    detect(options)


if __name__ == "__main__":
    run(main)
