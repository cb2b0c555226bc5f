import logging
import os
from logging.handlers import BufferingHandler
from pathlib import Path

import pytest

# Set before any library loads, and inherited by every command that a test starts.
os.environ.update(
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    WANDB_SILENT="true",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    COLUMNS="200",
)
REAL_DATA = Path(path).resolve() if (path := os.environ.get("PHYSIOAD_DATA")) else None


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["PHYSIOAD_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings."""
    if REAL_DATA is None:
        pytest.skip("set PHYSIOAD_DATA to the folder of real recordings")
    return REAL_DATA


@pytest.fixture
def warned(monkeypatch):
    """The package's warnings so far, whether or not a command has redirected its log."""
    handler, logger = BufferingHandler(10_000), logging.getLogger("physioad")
    monkeypatch.setattr(logger, "handlers", [handler])
    return lambda: "\n".join(record.getMessage() for record in handler.buffer)
