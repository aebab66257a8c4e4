"""A sweep on a one-node Slurm of the test's own, on loopback, with a job pre-empted in mid-run."""

import getpass
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from launching import QUICK, free_port, launch, read, stored_runs, wait_for

pytestmark = pytest.mark.slow
PROGRAMS = ("sbatch", "slurmctld", "slurmd", "munged")
SETTINGS = """
ClusterName=laden
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=64000
PartitionName=main Nodes=localhost Default=YES State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


@pytest.fixture
def slurm(tmp_path_factory, monkeypatch):
    if not all(map(shutil.which, PROGRAMS)):
        pytest.skip(f"needs {', '.join(PROGRAMS)}")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "key").write_bytes(os.urandom(64))
    (folder / "key").chmod(0o400)
    values = {"controller": free_port(), "node": free_port(), "user": getpass.getuser(), "folder": folder}
    (folder / "slurm.conf").write_text(SETTINGS.format(**values))
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    files = {"socket": "munge.socket", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
    munge = [
        "munged",
        "--foreground",
        "--force",
        *(f"--{flag}={folder / name}" for flag, name in files.items()),
    ]
    with (folder / "log").open("w") as log:
        daemons = [subprocess.Popen(munge, stdout=log, stderr=log)]
        try:
            wait_for((folder / "munge.socket").exists, daemons[0])
            for command in (["slurmctld", "-D"], ["slurmd", "-D", "-N", "localhost"]):
                daemons.append(subprocess.Popen(command, stdout=log, stderr=log))
            wait_for(lambda: output("sinfo", "-h", "-o", "%t") == "idle", daemons[-1])
            yield
        finally:
            output("scancel", "--partition=main")
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


def test_a_preempted_job_loses_and_doubles_nothing(slurm, workplace):
    network = "equation=sine_gordon", "series=none", "trainer.max_epochs=12", "trainer.tolerance=0"
    cluster = "hydra/launcher=submitit_slurm", "hydra.launcher.max_num_timeout=2"
    process = launch("train", "-m", "seed=0,1", *QUICK, *network, *cluster, "hydra.sweep.dir=s")
    wait_for(Path("s/0/checkpoints/last.ckpt").exists, process)
    output("scancel", "-s", "USR2", min(output("squeue", "-h", "-r", "-o", "%i").split()))
    _, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    assert any("Resuming" in path.read_text() for path in Path("s").rglob("*.out"))
    assert [run.info.status for run in stored_runs()] == ["FINISHED"] * 3
    assert [read(f"s/{k}/run.json")["status"] for k in (0, 1)] == ["finished"] * 2
