"""Terminal output: messages and progress on standard error, results on standard output."""

import io
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

# Names of subjects and files pass through here, so nothing is read as markup.
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
results = Console(markup=False, highlight=False, emoji=False)
_bars = Progress(
    TextColumn("{task.description}", markup=False),
    BarColumn(),
    MofNCompleteColumn(),
    TimeElapsedColumn(),
    TextColumn("{task.fields[note]}", markup=False),
    console=messages,
    transient=True,
    refresh_per_second=2,
)


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "once", False):
            if record.getMessage() in self.said:
                return
            self.said.add(record.getMessage())
        if record.levelno >= logging.WARNING:
            messages.print(f"Warning: {record.getMessage()}", style="yellow")
        else:
            messages.print(record.getMessage())


def show_messages(level: int = logging.INFO) -> None:
    """Send the package's log to the terminal. The commands call this; library use does not."""
    # Batch jobs often have an ASCII locale, where a name such as José must not end the run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("physioad")
    logger.handlers = [_Handler()]
    logger.setLevel(level)
    logger.propagate = False


def is_worker() -> bool:
    """Return whether this is a worker process, which leaves the terminal to the main one."""
    return bool(os.environ.get("PHYSIOAD_WORKER"))


@contextmanager
def progress(description: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Show a progress bar, and yield `advance(note="")`, which moves it on by one.

    Bars can be nested. None is shown in a worker, or if standard error is not a terminal.
    """
    if not messages.is_terminal or is_worker():
        yield lambda note="": None
        return
    task = _bars.add_task(description, total=total, completed=done, note="")
    _bars.start()
    try:
        yield lambda note="": _bars.update(task, advance=1, note=note)
    finally:
        _bars.remove_task(task)
        if not _bars.tasks:
            _bars.stop()
