"""The fold loop. The same command carries on a run, and several jobs may share one."""

import logging
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock, Timeout
from joblib import delayed

from ..console import progress, show_messages
from ..data.protocols import Fold
from ..errors import ConfigError, PhysioadError
from ..files import WriteError, atomic, write_text, writing
from ..models.callbacks import RESUME_FILE
from .config import Config, as_stored, view_choice_lines
from .distributed import Ranks, launch
from .fold import run_fold, write_failure
from .gathering import gather
from .interruptions import exit_if_signalled, interruptible
from .plan import Plan, describe, make_plan
from .run import Run, check_claim, check_code, claim, withdraw
from .tracking import track_fold
from .workers import pool

log = logging.getLogger(__name__)


def run_folds(config: Config, path: Path) -> Run | None:
    """Run the folds that are still to do, and gather the run once none is left.

    Under an outside launcher, every rank but the first gets None.
    """
    check_claim(path, config)
    if (path / "config.yaml").exists():
        config = as_stored(config, Run(path).config)
    if not launch(config["trainer"], partial(_work, config, path)):
        return None
    gather(Run(path))
    return Run(path)


def _work(config: Config, path: Path, ranks: Ranks) -> None:
    jobs = config["jobs"]
    if not isinstance(jobs, int) or jobs == 0 or (jobs != 1 and ranks.world_size > 1):
        raise ConfigError("jobs must be a whole number other than 0, and 1 with several devices.")
    plan = _agreed_plan(config, ranks)
    ranks.broadcast(lambda: check_code(Run(path), plan.code))
    chosen = plan.folds if config["fold"] is None else [plan.fold(config["fold"])]
    plan.check()
    deploys = not any(len(fold.test) for fold in plan.folds)
    study = describe(plan.study, [fold.name for fold in plan.folds], deploys)
    run = ranks.broadcast(lambda: claim(path, config, study))
    ranks.broadcast(lambda: _announce(plan, run))
    try:
        _share_folds(plan, chosen, run, ranks)
    except ConfigError:
        if ranks.is_global_zero:
            withdraw(run)
        raise


def _agreed_plan(config: Config, ranks: Ranks) -> Plan:
    """Make the plan on every rank. Nodes may have copies of the data, which must then match."""
    if ranks.world_size == 1:  # the checksum reads every row of the study
        return make_plan(config)
    plans = []

    def checksum() -> str:
        plans.append(make_plan(config))
        return describe(plans[0].study, [], False)["fingerprint"]

    for rank, found in enumerate(checksums := ranks.all_gather(checksum)):
        if found != checksums[0]:
            raise ConfigError(
                f"Ranks 0 and {rank} have different windows. Give every node the same command, "
                "and the same files in data.root."
            )
    return plans[0]


def _share_folds(plan: Plan, chosen: list[Fold], run: Run, ranks: Ranks) -> None:
    jobs = plan.config["jobs"]
    left = ranks.broadcast(lambda: [fold for fold in chosen if not _is_done(run, fold)])
    if len(left) < len(chosen):
        log.info("%d of %d folds are done already.", len(chosen) - len(left), len(chosen))
    with progress("Folds", len(chosen), len(chosen) - len(left)) as advance:
        # First whatever no other job holds; then wait for the rest, in case that job dies.
        for wait in (False, True):
            if jobs == 1 or len(left) < 2:
                ended = (_attempt(plan, fold, run, ranks, wait) for fold in left)
            else:
                tasks = (delayed(_in_worker)(plan, fold, run, ranks, wait) for fold in left)
                ended = pool(jobs)(tasks)
            held = []
            for fold, has_ended in zip(left, ended, strict=True):
                if has_ended:
                    advance(fold.name)
                else:
                    held.append(fold)
            if left := held:
                log.info("Waiting for %d fold(s) that another job is running.", len(held))


def _announce(plan: Plan, run: Run) -> None:
    problems = plan.study.problems
    for name, problem in list(problems.items())[:10]:
        log.warning("Skipped %s. %s", name, problem)
    if len(problems) > 10:
        log.warning("%d more recordings were skipped; the report names them.", len(problems) - 10)
    if lines := view_choice_lines(plan.config):
        log.info("view=auto chose:\n  %s", "\n  ".join(lines))
    log.info("%s: %s", run.path, run.description)


def _is_done(run: Run, fold: Fold) -> bool:
    """Whether the fold has succeeded. A failed one is tried again, as the node may be why."""
    record = run.record(fold.name)
    files = (run.checkpoint_path(fold.name), run.fold_folder(fold.name) / "windows.parquet")
    # Both formats end in a marker, which a file cut short by a crash or a copy does not have.
    return (
        record is not None
        and record["error"] is None
        and all(map(_ends_with, files, (b"PK\x05\x06", b"PAR1")))
    )


def _ends_with(path: Path, marker: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 32, 0))
        return marker in file.read()


@interruptible()
def _in_worker(plan: Plan, fold: Fold, run: Run, ranks: Ranks, wait: bool) -> bool:
    os.environ["PHYSIOAD_WORKER"] = "1"
    show_messages()
    return _attempt(plan, fold, run, ranks, wait)


def _attempt(plan: Plan, fold: Fold, run: Run, ranks: Ranks, wait: bool) -> bool:
    """Run the fold unless it is done. Without `wait`, return False if another job holds it."""
    folder = run.fold_folder(fold.name)
    with _holding(folder, ranks, wait) as is_ours:
        if not is_ours:
            return False
        if ranks.broadcast(lambda: _is_done(run, fold)):
            return True
        ranks.broadcast(lambda: _reopen(run, folder))
        with (
            track_fold(plan.config, run, fold.name, ranks.is_global_zero) as tracking,
            _own_copy(run, fold, ranks) as own_run,
        ):
            try:
                run_fold(plan, fold, own_run, ranks, tracking)
            except (ConfigError, WriteError):
                raise
            except Exception as error:
                exit_if_signalled()
                message = str(error)
                if not isinstance(error, PhysioadError):
                    if ranks.world_size > 1:  # the other ranks may be waiting inside a collective
                        raise
                    write_text(folder / "error.txt", traceback.format_exc())
                    first_line = message.partition("\n")[0]
                    message = f"{type(error).__name__}: {first_line} (see {folder / 'error.txt'})"
                log.warning("Fold %s failed. %s", fold.name, message)
                ranks.broadcast(partial(write_failure, plan, fold, run, message))
    return True


def _reopen(run: Run, folder: Path) -> None:
    """Remove what an earlier attempt left, apart from the checkpoint to resume from."""
    stale = [run.path / "metrics.json", folder / "fold.json", folder / "error.txt"]
    for path in [*stale, *folder.rglob(".*.part")]:
        path.unlink(missing_ok=True)


@contextmanager
def _own_copy(run: Run, fold: Fold, ranks: Ranks) -> Iterator[Run]:
    """Yield the run, or on a later rank a scratch folder with the fold's files to resume from.

    All ranks must resume from the same epoch, and only the first need see the run's folder.
    """
    paths = run.fold_folder(fold.name).rglob(RESUME_FILE) if ranks.world_size > 1 else ()
    files = ranks.broadcast(lambda: {p.relative_to(run.path): p.read_bytes() for p in paths})
    if ranks.is_global_zero:
        yield run
        return
    with TemporaryDirectory() as scratch:
        for name, content in files.items():
            with atomic(scratch / name) as path:
                path.write_bytes(content)
        yield Run(Path(scratch))


@contextmanager
def _holding(folder: Path, ranks: Ranks, wait: bool) -> Iterator[bool]:
    """Lock a fold, and yield whether that worked. The system frees it if its holder dies."""
    lock = FileLock(folder / ".lock")

    def acquire() -> bool:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(blocking=wait, poll_interval=0.2)
            except Timeout:
                return False
        return True

    try:
        yield ranks.broadcast(acquire)
    finally:
        lock.release()
