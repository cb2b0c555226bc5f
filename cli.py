"""The `physioad` command, and the error handling that all entry points share."""

import argparse
import atexit
import gc
import importlib
import sys
from collections.abc import Callable

from physioad import __version__
from physioad.errors import PhysioadError

COMMANDS = {
    # Not `physioad.scan`, which is the function.
    "scan": ("physioad.scan_command", "show where to look in one recording, with no model"),
    "train": ("physioad.train", "fit and score a study, or a sweep of them"),
    "evaluate": ("physioad.evaluate", "report on runs, compare them, or judge one anew"),
    "detect": ("physioad.detect", "run a saved detector on a recording or a stream"),
    "inspect": ("physioad.reports.inspection", "show what is understood of a file or a study"),
}


def run(command: Callable[[list[str]], None], arguments: list[str] | None = None) -> None:
    """Run a command. An expected error becomes a message and exit status 1, with no traceback."""
    from physioad.console import show_messages

    show_messages()
    atexit.register(gc.freeze)  # or Python spends seconds at exit on collecting torch's objects
    try:
        command(sys.argv[1:] if arguments is None else arguments)
    except PhysioadError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def add_allow_option(parser: argparse.ArgumentParser) -> None:
    """Add `--allow TARGET`, which lets a saved file import code from outside physioad."""
    purpose = "trust this _target_ from outside physioad"
    parser.add_argument("--allow", action="append", default=[], metavar="TARGET", help=purpose)


def main() -> None:
    """Run the subcommand that the first command-line argument names."""
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in COMMANDS:
        run(importlib.import_module(COMMANDS[name][0]).main, arguments)
    elif name == "--version":
        print(f"physioad {__version__}")
    elif name in ("-h", "--help"):
        print("usage: physioad COMMAND [--help] ...\n")
        print("\n".join(f"  {command:9} {purpose}" for command, (_, purpose) in COMMANDS.items()))
    else:
        sys.exit(f"Error: there is no command {name!r}. Choose from {', '.join(COMMANDS)}.")
