"""The processes of one job. Under DDP every rank walks through the same study, and one writes."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as distributed
from joblib.externals.loky import get_reusable_executor
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from ..console import show_messages
from ..errors import ConfigError, PhysioadError

Result = TypeVar("Result")
# The other ranks wait this long while rank 0 fills the cache or waits for another job's fold.
TIMEOUT = timedelta(hours=24)


@dataclass(frozen=True)
class Ranks:
    """This process's place among those of a job, under Lightning's names.

    A study spans many Trainers, so it cannot use one Trainer's strategy for this.
    """

    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    global_rank: int = 0
    world_size: int = 1
    environment: ClusterEnvironment | None = None
    group: Any = None  # a gloo group for plain objects, whatever the device

    @classmethod
    def of(cls, trainer: Any) -> Ranks:
        """Return the ranks of a Trainer that is running."""
        return cls(trainer.strategy.root_device, trainer.global_rank, trainer.world_size)

    @property
    def is_global_zero(self) -> bool:
        return self.global_rank == 0

    def all_gather(self, work: Callable[[], Result]) -> list[Result]:
        """Run `work` on every rank. All get every result, or all raise the first failure."""
        if self.world_size == 1:
            return [work()]
        outcome: tuple[Any, Exception | None]
        try:
            outcome = (work(), None)
        except Exception as error:
            outcome = (None, error)
        outcomes: list[Any] = [None] * self.world_size
        distributed.all_gather_object(outcomes, outcome, self.group)
        outcomes[self.global_rank] = outcome  # the original, with its traceback
        for _, failure in outcomes:
            if failure is not None:
                raise failure
        return [result for result, _ in outcomes]

    def broadcast(self, work: Callable[[], Result]) -> Result:
        """Run `work` on rank 0 alone. Every rank gets its result or its failure."""
        result: Any = self.all_gather(work if self.is_global_zero else lambda: None)[0]
        return result


def launch(trainer: Mapping[str, Any], work: Callable[[Ranks], None]) -> bool:
    """Run `work` on every rank, and say whether this process is the one that reports.

    Ranks that `srun` or `torchrun` started are joined. Otherwise they are started here, and not
    by Lightning, whose way of repeating the command line would repeat a whole Hydra sweep.
    """
    accelerator, devices = _hardware(trainer)
    size = devices * trainer["num_nodes"]
    if size == 1:
        work(Ranks(torch.device(accelerator)))
        return True
    environment: ClusterEnvironment
    if TorchElasticEnvironment.detect():
        environment = TorchElasticEnvironment()
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        environment = SLURMEnvironment(auto_requeue=False)
    elif trainer["num_nodes"] > 1:
        raise ConfigError(
            "trainer.num_nodes above 1 needs one process for each device, started by srun, "
            "torchrun or hydra/launcher=submitit_slurm with tasks_per_node."
        )
    else:
        _spawn(accelerator, devices, work)
        return True
    if environment.world_size() != size:
        raise ConfigError(
            f"{environment.world_size()} processes were started, but trainer.devices x "
            f"trainer.num_nodes is {size}. Make them equal."
        )
    _join(environment, accelerator, work)
    return environment.global_rank() == 0


def on_one_device(trainer: Mapping[str, Any]) -> Ranks:
    """Return the only rank of a job that uses one device of the kind that `trainer` names."""
    return Ranks(torch.device(_hardware({**trainer, "devices": 1})[0]))


def _hardware(trainer: Mapping[str, Any]) -> tuple[str, int]:
    accelerator, devices = trainer["accelerator"], trainer["devices"]
    present = torch.cuda.device_count()
    if accelerator == "auto":
        accelerator = "cuda" if present else "cpu"
    accelerator = "cuda" if accelerator == "gpu" else accelerator
    if accelerator not in ("cpu", "cuda", "mps"):
        raise ConfigError(f"trainer.accelerator is {accelerator!r}. Use auto, cpu, cuda or mps.")
    if devices in ("auto", -1):
        devices = max(present, 1) if accelerator == "cuda" else 1
    if not isinstance(devices, int) or devices < 1:
        raise ConfigError(
            f"trainer.devices must be a count, not {devices!r}. "
            "Choose GPUs with CUDA_VISIBLE_DEVICES."
        )
    if accelerator == "cuda" and present < devices:
        raise ConfigError(
            f"trainer asks for {devices} CUDA device(s), and {present} can be seen. "
            "Use trainer=auto or trainer=cpu."
        )
    return accelerator, devices


def _spawn(accelerator: str, devices: int, work: Callable[[Ranks], None]) -> None:
    failures = torch.multiprocessing.get_context("spawn").SimpleQueue()
    threads = max(torch.get_num_threads() // devices, 1)
    arguments = (accelerator, devices, LightningEnvironment().main_port, threads, work, failures)
    try:
        torch.multiprocessing.start_processes(_spawned, arguments, devices, start_method="spawn")
    except torch.multiprocessing.ProcessExitedException as error:
        if failures.empty():
            raise PhysioadError(f"A rank ended early ({error}). Repeat the command.") from error
    if not failures.empty():
        raise failures.get()


def _spawned(
    rank: int,
    accelerator: str,
    size: int,
    port: int,
    threads: int,
    work: Callable[[Ranks], None],
    failures: Any,
) -> None:
    variables = {"RANK": rank, "LOCAL_RANK": rank, "GROUP_RANK": 0, "WORLD_SIZE": size}
    os.environ.update({key: str(value) for key, value in variables.items()})
    os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port))
    torch.set_num_threads(threads)
    show_messages()
    try:
        _join(TorchElasticEnvironment(), accelerator, work)
    except PhysioadError as error:
        failures.put(error)
        raise SystemExit(1) from None
    finally:
        # A child process waits for its own children, and joblib's idle workers linger for minutes.
        get_reusable_executor(reuse=True).shutdown()


def _join(environment: ClusterEnvironment, accelerator: str, work: Callable[[Ranks], None]) -> None:
    rank, size = environment.global_rank(), environment.world_size()
    device = torch.device("cpu")
    if accelerator == "cuda":
        torch.cuda.set_device(device := torch.device("cuda", environment.local_rank()))
    if rank:
        os.environ["PHYSIOAD_WORKER"] = "1"
        logging.getLogger("physioad").setLevel(logging.ERROR)
    os.environ.update(MASTER_ADDR=environment.main_address, MASTER_PORT=str(environment.main_port))
    # The group stays for the life of the process, since a sweep's next setting needs it too.
    if not distributed.is_initialized():
        backend = "nccl" if accelerator == "cuda" else "gloo"
        distributed.init_process_group(backend, rank=rank, world_size=size)
    group = distributed.new_group(backend="gloo", timeout=TIMEOUT)
    work(Ranks(device, rank, size, environment, group))
