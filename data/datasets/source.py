"""`Source`, the interface of every data set: one for each recording, listed before it is read."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ...errors import ConfigError
from ..recording import Recording


@dataclass(frozen=True)
class Source:
    """One recording of a data set: whose it is, which files hold it, and how to read it.

    A data set is a function that returns a list of sources without reading their signals. List a
    subject's sources in the order of recording. A file in configs/data names the function as its
    `_target_`, and the function receives `data.root` and the file's other keys::

        def sources(root):
            paths = sorted(Path(root).glob("*.edf"))
            return [Source(path.stem, path.stem, (path,), partial(read, path)) for path in paths]

        def read(path):
            intervals = (Interval(0, 600, 0, "rest"), Interval(600, 900, 1, "stress"))
            return replace(read_recording(path), intervals=intervals)

    Attributes:
        name: The recording's name, unique in the data set.
        subject: The person who was recorded. The protocols split the data by subject.
        files: Every file that `read` opens. Their sizes and times are part of the cache key.
        read: Returns the labelled `Recording`, or raises DataError for a bad file. A recording
            that the study leaves out by design comes back with no intervals. `read` is sent to
            worker processes and is part of the cache key, so it must be a `functools.partial` of
            a module-level function whose arguments are plain data, paths or dataclasses.
        split: "train", "validation" or "test" where the data set has an official split.
    """

    name: str
    subject: str
    files: tuple[Path, ...]
    read: partial[Recording]
    split: str = ""

    def load(self) -> Recording:
        """Read the recording, and give it this source's name and subject."""
        return replace(self.read(), name=self.name, subject=self.subject)


def existing_root(root: str | Path | None, expected: str) -> Path:
    """Return `data.root` as a path that exists. `expected` tells the user what it should hold."""
    if root is None:
        raise ConfigError(f"Set data.root to {expected}")
    path = Path(str(root)).expanduser()
    if not path.exists():
        raise ConfigError(f"data.root: {path} does not exist. Set it to {expected}")
    return path
