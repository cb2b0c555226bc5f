"""Against a real one-node SLURM on the loopback address: `make test-slurm`."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from physioad.experiments.run import Run, find_runs
from support.known import write_study
from support.processes import PATIENCE_S, wait_until
from support.runs import study

pytestmark = pytest.mark.slurm
TRAIN = [sys.executable, str(Path(__file__).parents[2] / "train.py")]
SUBMIT = ["-m", "hydra/launcher=submitit_slurm", "hydra.launcher.cpus_per_task=1"]
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
AuthInfo=cred_expire=5
KillWait=1
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def slurm(tmp_path_factory):
    search = f"{os.environ['PATH']}:/usr/sbin"
    programs = [shutil.which(name, path=search) for name in ("slurmctld", "slurmd")]
    assert all(programs), "install Debian's slurmctld, slurmd and slurm-client"
    folder = tmp_path_factory.mktemp("slurm")
    facts = {"host": socket.gethostname().split(".")[0], "user": getpass.getuser()}
    text = CONFIGURATION.format(folder=folder, ports=(free_port(), free_port()), **facts)
    (folder / "slurm.conf").write_text(text)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        daemons = [subprocess.Popen([program, "-D"]) for program in programs]
        try:
            wait_until(
                lambda: ask("sinfo", "-ho", "%t") == "idle" or any(d.poll() for d in daemons), 0.5
            )
            assert not any(daemon.poll() for daemon in daemons)
            yield
        finally:
            ask("scancel", "--signal=KILL", "--full", "--user", facts["user"])
            for daemon in daemons:
                daemon.terminate()
                daemon.wait(30)


@pytest.fixture
def data(tmp_path):
    return [*write_study(tmp_path / "data", 4), "protocol=kfold", "protocol.folds=2"]


def test_settings_and_folds_fan_out_as_one_array(data, tmp_path):
    sweep = ["model.epochs=2", "data.contamination=0,0.2", "fold=0,1", f"output={tmp_path}/sweep"]
    subprocess.run([*TRAIN, *SUBMIT, *data, *sweep], check=True, timeout=PATIENCE_S)
    assert len(set(ask("squeue", "-h", "--states=all", "-o", "%F %K").splitlines())) == 4
    runs = find_runs(tmp_path / "sweep")
    assert [len(run.scores) for run in runs] == [96, 96]
    assert "contamination" in (tmp_path / "sweep" / "report.html").read_text()


def test_a_requeued_job_carries_on(data, tmp_path):
    command = [*data, "model.epochs=150", "model.patience=null"]
    submitter = subprocess.Popen([*TRAIN, *SUBMIT, *command, f"output={tmp_path}/sweep"])
    wait_until(lambda: list(tmp_path.glob("sweep/*/folds/fold0/last.ckpt")), 0.05)
    job = ask("squeue", "-ho", "%i")
    subprocess.run(["scontrol", "requeue", job], check=True)
    assert submitter.wait(PATIENCE_S) == 0
    assert "Restarts=1" in ask("scontrol", "show", "job", job)
    assert any(
        "Resuming after epoch" in log.read_text()
        for log in tmp_path.glob("sweep/.submitit/*/*.err")
    )
    (run,) = find_runs(tmp_path / "sweep")
    pd.testing.assert_frame_equal(
        run.scores, study(tmp_path / "whole", *command).scores, check_exact=True
    )


def test_ranks_started_by_srun_join_up(data, tmp_path):
    command = [*data, "model.epochs=2", "trainer=ddp_cpu", f"output={tmp_path}/run"]
    done = subprocess.run(
        ["srun", "--ntasks-per-node=2", "--nodes=1", *TRAIN, *command],
        env=os.environ | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=PATIENCE_S,
    )
    assert done.stdout.count("Report:") == 1
    assert Run(tmp_path / "run").scores.score.notna().sum() == 96
