"""With a real `mlflow server` on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
from launching import QUICK, free_port, read, stored_runs, wait_for

import laden
from laden.training._module import LagrangianModule


@pytest.fixture
def server(workplace, monkeypatch):
    port = free_port()
    options = (
        "--backend-store-uri=sqlite:///outputs/mlflow.db",
        "--host=127.0.0.1",
        f"--port={port}",
        "--workers=1",
    )
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options],
        env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    )

    def is_up():
        with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=30):
            return True

    def stop():
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    try:
        wait_for(is_up, process)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        yield stop
    finally:
        stop()


@pytest.mark.slow
def test_a_submitit_sweep_and_then_the_loss_of_the_server(cli, server, monkeypatch, empty_store):
    assert cli("train", "-m", "seed=0,1", *QUICK, "hydra/launcher=submitit_local").code == 0
    assert [run.info.status for run in stored_runs()] == ["FINISHED"] * 3
    assert laden.load(f"runs:/{stored_runs('point')[0].info.run_id}/model").points == 20

    with monkeypatch.context() as patch:
        patch.setattr(LagrangianModule, "on_train_start", lambda _: server())
        done = cli("train", *QUICK, "hydra.run.dir=run")
    assert done.code == 1
    assert "results are safe" in done.err
    assert read("run/metrics.json")["sine/error_T"] < 1e-5
    assert laden.load("run").points == 20

    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///other.db")
    shutil.copy(empty_store, "other.db")
    assert "already holds" in cli("train", *QUICK, "hydra.run.dir=run").out
    assert [run.data.metrics["sine/error_T"] for run in stored_runs()] == [
        read("run/metrics.json")["sine/error_T"]
    ]


def test_a_server_that_is_down_is_named_before_training(cli, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://name:secret@127.0.0.1:{unused.getsockname()[1]}")
        done = cli("train")
    assert done.code == 1
    assert "does not answer" in done.err
    assert "secret" not in done.err
    assert not Path("outputs/runs").exists()
