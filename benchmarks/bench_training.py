"""The overhead of the DataModule and Lightning, a second worker's gain, and start-up time."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import torch
from measure import Ratio, seconds

from physioad import make_datamodule, make_detector
from physioad.data.loaders import make_batch
from physioad.experiments.config import make_config
from physioad.experiments.distributed import Ranks
from physioad.experiments.run import Run
from physioad.experiments.trainer import fit
from physioad.models.callbacks import ResumeCheckpoint

TRAIN = [sys.executable, str(Path(__file__).parents[1] / "train.py")]


def throughput(model: str, epochs: int, quick: bool, folder: Path) -> Ratio:
    """Compare `Trainer.fit`, which also logs and checkpoints, with a bare PyTorch loop.

    Their epochs alternate, so that both meet the same load on the machine.
    """
    shape = ["view.seconds=10", "view.rate_hz=100", "data.trial_s=10", "data.subjects=2"]
    no_test = ["protocol=full", "protocol.validation_share=0", "data.contamination=natural"]
    overrides = [f"model={model}", *shape, *no_test, f"data.trials={8 if quick else 256}"]
    data = make_datamodule(*overrides)
    detector = make_detector(model, data)
    options = detector.batch_options(data.settings)
    batch = make_batch(data.windows.read(data.training), options)
    detector.normaliser.fit([batch.signal])
    tensors = detector.normalised(batch)
    optimiser = detector.train().optimiser(detector.parameters())

    def bare_epoch() -> None:
        for rows in torch.randperm(len(data.training)).split(options.batch_size):
            loss = detector.loss(tensors.select(rows))
            optimiser.zero_grad()
            (sum(loss.values()) if isinstance(loss, dict) else loss).backward()
            if detector.gradient_clip:
                torch.nn.utils.clip_grad_norm_(detector.parameters(), detector.gradient_clip)
            optimiser.step()

    marks = []

    def between_epochs(_: object) -> None:
        start = time.perf_counter()
        bare_epoch()
        marks.append((start, time.perf_counter()))

    config = make_config([f"trainer.max_epochs={epochs + 1}"])
    resume = ResumeCheckpoint(folder / model, {})
    fit(make_detector(model, data), data, config, Ranks(), resume, between_epochs)
    starts, ends = np.transpose(marks)
    ours_s, bare_s = starts[1:] - ends[:-1], (ends - starts)[1:]
    detail = (
        f"{len(data.training)} windows of 3 × 1,000, medians of {epochs} epochs in turn; "
        f"{np.median(ours_s):.3f} s against {np.median(bare_s):.3f} s"
    )
    what = f"Training throughput of `{model}` over a bare loop's"
    return Ratio(what, float(np.median(bare_s / ours_s)), ">= 0.85", detail)


def two_workers(quick: bool, folder: Path) -> Ratio:
    """Compare `jobs=2` with `jobs=1` over the whole command, start-up and report included."""
    study = ["model.patience=null", f"model.epochs={1 if quick else 120}"]
    make_datamodule(*study)  # both sides find the windows cached

    def study_s(jobs: int, name: str) -> float:
        command = [*TRAIN, *study, f"jobs={jobs}", f"output={folder}/{name}"]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 1)

    # In this order, a steady drift in the machine's speed cancels out.
    first, second, third, fourth = map(study_s, (1, 2, 2, 1), "abcd")
    assert Run(folder / "a").scores.equals(Run(folder / "b").scores)
    detail = (
        f"10 folds of `conv_ae`, whole command, twice each; {second:.0f} and {third:.0f} s "
        f"against {first:.0f} and {fourth:.0f} s"
    )
    gain = (first + fourth) / (second + third)
    return Ratio("LOSO speed with two workers over one", gain, ">= 1.7", detail)


def command_s(*command: str) -> float:
    return seconds(lambda: subprocess.run(command, capture_output=True))


def response_time(case: str, argument: str, import_s: float) -> Ratio:
    """Compare the time that `train.py ARGUMENT` takes with that of importing Lightning."""
    ours_s = command_s(*TRAIN, argument)
    what = f"{case}: time over that of importing Lightning"
    return Ratio(what, ours_s / import_s, "under 2 s", f"{ours_s:.2f} s against {import_s:.1f} s")


def run(quick: bool, folder: Path) -> list[Ratio]:
    import_s = command_s(sys.executable, "-c", "import lightning")
    return [
        throughput("conv_ae", 60, quick, folder),
        throughput("tsadc", 9, quick, folder),
        two_workers(quick, folder),
        response_time("`--help`", "--help", import_s),
        response_time("A misspelt key", "data.maskng=bom", import_s),
    ]
