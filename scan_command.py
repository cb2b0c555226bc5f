"""Show where to look in one recording, with no model and no labels."""

import argparse
from pathlib import Path

from physioad.cli import run
from physioad.data.formats.base import add_options, options_from
from physioad.detect import add_output_options
from physioad.errors import ConfigError


def main(arguments: list[str] | None = None) -> None:
    """Run `physioad scan` with these command-line arguments, by default those of the process."""
    parser = argparse.ArgumentParser("physioad scan", description=__doc__)
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording in any known format")
    add_output_options(parser)
    add_options(parser)
    options = parser.parse_args(arguments)
    if str(options.file) == "-":
        raise ConfigError("scan needs a whole recording in a file. For a stream, use detect.")

    from physioad.data.formats import read_recording

    path = options.file.expanduser()
    recording = read_recording(path, **options_from(options))  # a bad file fails before torch loads

    from physioad.monitoring.command import report_recording
    from physioad.monitoring.scan import monitor_for

    monitor = monitor_for(recording)
    report_recording(monitor, recording, path, options.output, annotations=options.annotations)


if __name__ == "__main__":
    run(main)
