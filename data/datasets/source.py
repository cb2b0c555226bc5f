"""What a data set hands over: one `Source` for each recording, found without reading signals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ...errors import ConfigError
from ..recording import Recording


@dataclass(frozen=True)
class Source:
    """A recording that is yet to be read.

    `read` is a partial of a module-level function whose arguments are plain data, paths or
    dataclasses: it is sent to worker processes, and with the size and age of `files` it keys the
    cache. It raises DataError for a bad file. A recording that the study leaves out by design
    comes back with no intervals. A subject's sources are listed in the order of recording.
    """

    name: str  # unique in the data set
    subject: str
    files: tuple[Path, ...]
    read: partial[Recording]
    split: str = ""  # train, validation or test, where the data set has an official split

    def load(self) -> Recording:
        return replace(self.read(), name=self.name, subject=self.subject)


def existing_root(root: str | Path | None, expected: str) -> Path:
    """`data.root` as a path. `expected` says what it should hold, and where to get that."""
    if root is None:
        raise ConfigError(f"Set data.root to {expected}")
    path = Path(str(root)).expanduser()
    if not path.exists():
        raise ConfigError(f"data.root: {path} does not exist. Set it to {expected}")
    return path
