"""A run keeps the user's code, and is told from other runs by it and by its name."""

import subprocess
import sys
from pathlib import Path

import pytest
from launching import QUICK, read, stored_runs

import laden
from laden.runs._naming import run_name
from laden.runs._user_code import user_files

NETWORK = """
import torch
from .layers import Layer

class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.last = Layer(3, 6), Layer(6, 1)

    def forward(self, cells):
        return self.last(self.first(cells.flatten(-2)).tanh())[..., 0]
"""
OWN = ["network=custom", "network._target_=traced_lab.nets.Net", *QUICK, "trainer.max_epochs=1"]


@pytest.fixture
def lab(workplace):
    folder = workplace / "traced_lab"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "nets.py").write_text(NETWORK)
    (folder / "layers.py").write_text("from torch.nn import Linear as Layer\n")
    (folder / "unused.py").touch()
    yield folder
    for name in [name for name in sys.modules if name.startswith("traced_lab")]:
        del sys.modules[name]


def git(*arguments):
    command = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def test_the_files_are_the_named_modules_and_their_local_imports(lab):
    config = {
        "network": {"_target_": "traced_lab.nets.Net"},
        "optimiser": {"_target_": "torch.optim.Adam"},
        "losses": {"rollout": "laden.training.RolloutLoss", "absent": "no_such.term"},
    }
    assert list(user_files(config)) == [f"traced_lab/{name}.py" for name in ("__init__", "layers", "nets")]
    assert "traced_lab" not in sys.modules


@pytest.mark.slow
def test_a_run_has_the_code_and_the_commit_and_does_not_resume_across_a_change(cli, lab):
    git("init")
    git("add", "traced_lab")
    git("commit", "-m", "A network")
    cli("train", *OWN, "hydra.run.dir=run")
    parameters = read("run/run.json")["parameters"]
    (run,) = stored_runs()
    assert Path("run/code/traced_lab/nets.py").read_text() == NETWORK
    assert (parameters["code.commit"], parameters["code.state"]) == (git("rev-parse", "HEAD"), "clean")
    assert run.data.tags["mlflow.source.git.commit"] == parameters["code.commit"]
    assert run.info.run_name.startswith("wave, Net, ")

    with (lab / "layers.py").open("a") as file:
        file.write("# changed\n")
    done = cli("train", *OWN, "hydra.run.dir=run")
    assert (done.code, "other settings, data or code" in done.err) == (2, True)
    cli("train", *OWN, "hydra.run.dir=later")
    runs = laden.results("outputs/mlflow.db")
    assert list(runs["code.state"]) == ["clean", "changed"]
    assert runs["code.hash"].nunique() == 2


@pytest.mark.slow
def test_changed_code_makes_a_new_sweep(cli, lab):
    for comment in ("", "", "# changed\n"):
        (lab / "__init__.py").write_text(comment)
        cli("train", "-m", *OWN, "seed=0,1", "data.seed=5")
    assert len(list(Path("outputs/sweeps").iterdir())) == 2
    runs = laden.results("outputs/sweeps")
    assert (len(runs), runs["data.fingerprint"].nunique()) == (4, 1)
    assert "code.commit" not in runs
    # MLflow's copies lie in `outputs` too. They count only where the runs' own folders are not found.
    assert len(laden.results("outputs")) == len(laden.results("outputs/artifacts")) == 4


def test_a_runs_name_has_what_sets_it_apart():
    config = {"data": {}, "equation": {"name": "phi4"}, "network": {"_target_": "mine.Siren"}, "seed": 2}
    overrides = [
        "network=custom",
        "+network.width=8",
        "hydra.run.dir=x",
        "+losses.even._target_=a.b",
        "seed=2",
    ]
    assert run_name(config, overrides) == "phi4, Siren, width=8, even=a.b, seed 2"
