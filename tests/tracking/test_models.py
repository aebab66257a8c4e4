"""A run's model as MLflow finds, loads and serves it."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import mlflow
import numpy as np
import pytest
from formulas import SINE
from launching import FEW_CHECKS, QUICK, free_port, stored_runs, wait_for
from small_fields import DT, DX, waves
from tiers import further

import laden
from laden.tracking._store import Store

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_network.py"
OWN_NETWORK = ("network=custom", "network._target_=mine.Network", "+network.width=8", "trainer.max_epochs=1")


def formula(cli):
    cli("train", *QUICK, "hydra.run.dir=run")
    return np.stack([SINE, SINE]), {}, laden.load("run")


def family(cli):
    values = [0.5, 0.8, 1.3]
    np.savez("runs.npz", u=[waves(seed, T) for seed, T in enumerate(values)], T=values, dt=DT, dx=DX)
    data = ("data=file", "data.path=runs.npz", "data.axes=ktx", "data.parameters=T")
    cli("train", *data, *FEW_CHECKS, "hydra.run.dir=run")
    return waves(9, 1.1)[:2], {"T": 1.1}, laden.load("run").at(T=1.1)


def own_network(cli):
    shutil.copy(EXAMPLE, "mine.py")
    cli("train", *QUICK, *OWN_NETWORK, "hydra.run.dir=run")
    theory = laden.load("run", lagrangian=sys.modules.pop("mine").Network(8))
    Path("mine.py").unlink()
    return 0.1 * np.stack([SINE, SINE]), {}, theory


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::laden.LadenWarning")
@pytest.mark.parametrize("train", [own_network, family, further(formula)])
def test_mlflow_serves_the_model(cli, train):
    rows, parameters, theory = train(cli)
    (run,) = stored_runs()
    port = free_port()
    command = ["-m", "mlflow", "models", "serve", "-m", f"runs:/{run.info.run_id}/model", "-p", str(port)]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    process = subprocess.Popen(
        [sys.executable, *command, "--env-manager=local", "--host=127.0.0.1"],
        env=os.environ | {"MLFLOW_TRACKING_URI": Store.chosen().uri, "PATH": path},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        process_group=0,
    )

    def is_up():
        with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/ping", timeout=30):
            return True

    try:
        wait_for(is_up, process)
        body = {
            "inputs": {"u0": rows[0].tolist(), "u1": rows[1].tolist()},
            "params": {"steps": 7, **parameters},
        }
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/invocations",
            json.dumps(body).encode(),
            {"Content-Type": "application/json"},
        )
        with urllib.request.urlopen(request, timeout=120) as answer:
            served = json.load(answer)["predictions"]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    np.testing.assert_allclose(served, theory.propagate(*rows, 7), atol=1e-10)


def test_a_logged_model_is_found_once_and_follows_its_store(cli, workplace, monkeypatch):
    rows, _, theory = formula(cli)
    cli("train", *QUICK, "hydra.run.dir=run")
    (run,) = stored_runs()
    (model,) = Store.chosen().client().search_logged_models([run.info.experiment_id])
    assert (model.source_run_id, model.status) == (run.info.run_id, "READY")
    assert "validation/error" in {metric.key for metric in model.metrics}

    shutil.move("outputs", workplace / "moved" / "outputs")
    monkeypatch.chdir("moved")
    assert laden.load(model.model_uri).equation().formula == theory.equation().formula
    moved = Store.chosen().client(writes=True).get_logged_model(model.model_id)
    served = mlflow.pyfunc.load_model(moved.artifact_location)
    np.testing.assert_allclose(served.predict(rows, {"steps": 3}), theory.propagate(*rows, 3))
    with pytest.raises(laden.InputError, match="as u0 and u1"):
        served.predict({"u0": rows[0]})


@pytest.mark.slow
def test_the_command_that_a_run_prints_opens_its_network(cli, monkeypatch):
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    shutil.copy(EXAMPLE, "mine.py")
    np.save("u.npy", 0.1 * np.stack([SINE, SINE]))
    printed = cli("train", *QUICK, *OWN_NETWORK, "hydra.run.dir=run").out
    (advice,) = re.findall(r"add (\S+) to", printed)
    assert "lagrangian=mine.Network(width=8)" in printed

    (run,) = stored_runs()
    predict = ("predict", "initial=u.npy", "out=next.npy", "steps=3")
    assert advice in cli(*predict, "model=run", "lagrangian=mine.Network").err
    assert advice in cli(*predict, f"model=runs:/{run.info.run_id}/model").err
    assert cli(*predict, "model=run", *shlex.split(advice)).code == 0
    del sys.modules["mine"]
