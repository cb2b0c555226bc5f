"""Killing, starving and doubling real jobs. The same command must end in the same scores."""

import os
import random
import signal
import time

import pandas as pd
import pytest

from physioad.experiments.run import Run
from support.known import write_study
from support.processes import exit_status, start_training, wait_for_file
from support.runs import study

SETTINGS = ["model.epochs=6", "model.patience=null", "data.masking=randm", "data.batch_size=8"]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A command, and its run when nothing goes wrong."""
    folder = tmp_path_factory.mktemp("whole")
    command = [*write_study(folder / "data", 3), *SETTINGS]
    return command, study(folder / "run", *command)


@pytest.fixture
def job(whole, tmp_path):
    def start(*more, **options):
        arguments = [*whole[0], f"output={tmp_path}/run", *more]
        return start_training(arguments, tmp_path / "log", **options)

    return start


def assert_same(run_path, whole):
    pd.testing.assert_frame_equal(Run(run_path).scores, whole[1].scores, check_exact=True)
    for name, record in Run(run_path).records.items():
        assert record["history"] == whole[1].records[name]["history"]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_job_skips_its_finished_fold_and_resumes_the_next(number, job, whole, tmp_path):
    process, folds = job(), tmp_path / "run" / "folds"
    wait_for_file(folds / "s1" / "last.ckpt", process)
    os.kill(process.pid, number)
    assert exit_status(process) in (-number, 128 + number)
    finished = (folds / "s0" / "model.ckpt").stat().st_mtime_ns
    assert exit_status(job()) == 0
    assert (folds / "s0" / "model.ckpt").stat().st_mtime_ns == finished
    assert "Resuming after epoch" in (tmp_path / "log").read_text()
    assert_same(tmp_path / "run", whole)


def test_kills_at_arbitrary_moments(job, whole, tmp_path):
    moments = random.Random(0)
    for _ in range(8):
        process = job()
        time.sleep(moments.uniform(0.2, 1.2))
        process.kill()
        assert exit_status(process) in (0, -signal.SIGKILL)
    assert exit_status(job()) == 0
    assert_same(tmp_path / "run", whole)


def test_opposed_optimisers_and_early_stopping_resume_too(tmp_path):
    command = [
        *write_study(tmp_path / "data", 3),
        "model=usad",
        "model.epochs=12",
        "protocol=split",
    ]
    command += ["+model.patience=8", "data.batch_size=4"]
    process = start_training([*command, f"output={tmp_path}/run"], tmp_path / "log")
    wait_for_file(tmp_path / "run/folds/split/last.ckpt", process)
    process.kill()
    assert exit_status(process) == -signal.SIGKILL
    resumed = study(tmp_path / "run", *command)
    assert_same(resumed.path, (command, study(tmp_path / "whole", *command)))


def test_half_written_checkpoints_are_made_again(job, whole, tmp_path):
    process, folds = job(), tmp_path / "run" / "folds"
    wait_for_file(folds / "s1" / "last.ckpt", process)
    process.kill()
    exit_status(process)
    for path in (folds / "s0" / "model.ckpt", folds / "s1" / "last.ckpt"):
        os.truncate(path, path.stat().st_size // 2)
    assert exit_status(job()) == 0
    assert "last.ckpt is damaged" in (tmp_path / "log").read_text()
    assert Run(tmp_path / "run").checkpoint_path("s0").stat().st_size == (
        whole[1].checkpoint_path("s0").stat().st_size
    )
    assert_same(tmp_path / "run", whole)


def test_running_out_of_space_is_a_clear_error_and_loses_nothing(job, whole, tmp_path):
    assert exit_status(job(most_file_bytes=50_000)) == 1
    log = (tmp_path / "log").read_text()
    assert "Cannot write" in log and "last.ckpt" in log and "Traceback" not in log
    assert not list(tmp_path.rglob("*.part"))
    assert exit_status(job()) == 0
    assert_same(tmp_path / "run", whole)


def test_two_jobs_share_one_run(job, whole, tmp_path):
    assert [exit_status(process) for process in (job(), job())] == [0, 0]
    assert_same(tmp_path / "run", whole)


def test_folds_in_parallel_give_the_same_scores(job, whole, tmp_path):
    assert exit_status(job("jobs=2")) == 0
    assert_same(tmp_path / "run", whole)
