import math
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import FEW_CHECKS, QUICK, forked, launch, read, stored_runs, wait_for
from tiers import further

from benchmarks.recordings import recording
from laden.runs._job import Job
from laden.tracking._store import Store
from laden.training._module import LagrangianModule


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_sweep_with_an_unstable_point(cli):
    command = "train", "-m", "mesh.dt=0.025,0.06", "seed=0,1", *QUICK
    assert cli(*command).code == 1
    (folder,), (parent,), children = (
        Path("outputs/sweeps").iterdir(),
        stored_runs("sweep"),
        stored_runs("point"),
    )
    assert {run.info.run_name: run.data.tags["laden.status"] for run in children} == {
        f"{2 * (dt > 0.05) + seed}: dt={dt}, seed={seed}": status
        for dt, status in ((0.025, "finished"), (0.06, "unstable"))
        for seed in (0, 1)
    }
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent.info.run_id}
    assert len({run.data.params.get("data.fingerprint") for run in children}) == 3
    artifacts = {item.path for item in Store.chosen().client().list_artifacts(parent.info.run_id)}
    assert artifacts >= {"runs.csv", "summary.md", "figures"}
    assert "stability limit" in (folder / "runs.csv").read_text()

    written = (folder / "1" / "metrics.json").stat().st_mtime_ns
    assert "4 already done" in cli(*command).out
    assert (len(stored_runs()), (folder / "1" / "metrics.json").stat().st_mtime_ns) == (5, written)

    assert cli("train", "seed=1", *QUICK, "hydra.run.dir=alone").code == 0
    assert read("alone/metrics.json") == read(folder / "1" / "metrics.json")

    assert cli("report", "sweep=mesh.dt-seed", "out=one", "figures=[]").code == 0
    assert Path("one/summary.csv").read_text() == (folder / "summary.csv").read_text()
    assert "use one of mesh.dt-seed" in cli("report", "sweep=other", "out=one").err
    for out in "ab":
        assert cli("report", "sweep=mesh.dt-seed", f"run={folder / '0'}", f"out={out}").code == 0
    assert contents("a") == contents("b")
    assert {path.suffix for path in contents("a")} == {".md", ".csv", ".tex", ".html", ".png", ".pdf"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "launcher"),
    [(signal.SIGTERM, "joblib"), further(signal.SIGINT, "joblib"), (signal.SIGKILL, "basic")],
)
def test_the_same_command_completes_an_interrupted_sweep(cli, number, launcher):
    command = (
        "train",
        "-m",
        "seed=0,1,2",
        *QUICK,
        "equation=sine_gordon",
        "series=none",
        "trainer.max_epochs=5",
        "optimiser.batch_size=300",
        "optimiser.iterations=4",
        "hydra.sweep.dir=s",
    )
    parallel = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"] if launcher == "joblib" else []
    process = launch(
        *command, *parallel, process_group=0, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_for(Path("s/2/checkpoints/last.ckpt").exists, process)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)  # Ctrl-C reaches the whole group
    _, err = process.communicate(timeout=60)  # returns once no worker is left either
    assert process.returncode != 0
    assert "Traceback" not in err
    if number != signal.SIGKILL:
        assert "RUNNING" not in {run.info.status for run in stored_runs()}
    finished = {path: path.stat().st_mtime_ns for path in Path("s").glob("*/timings.json")}
    assert 0 < len(finished) < 3
    assert cli(*command).code == 0
    assert [run.info.status for run in stored_runs()] == ["FINISHED"] * 4
    assert finished == {path: path.stat().st_mtime_ns for path in finished}


@pytest.mark.slow
def test_four_jobs_at_once_on_an_empty_store(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    processes = [forked(tmp_path, "train", *QUICK) for _ in range(4)]
    for process in processes:
        process.join()
    assert ([process.exitcode for process in processes], capfd.readouterr().err) == ([0] * 4, "")
    assert [run.info.status for run in stored_runs()] == ["FINISHED"] * 4
    assert len(list(Path("outputs/runs").glob("*/metrics.json"))) == 4


@pytest.mark.slow
def test_a_sweep_shows_its_worst_run_and_never_prefers_an_untrusted_one(cli, monkeypatch):
    values, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda *arguments: values.append(run(*arguments)) or values[-1])
    np.save("u.npy", recording("single").train)
    file = "data=file", "data.path=u.npy", "data.dt=0.05", "data.dx=0.15625"
    done = cli("train", "-m", *file, "data.stride_x=8,1", *FEW_CHECKS, "hydra.sweep.dir=s")
    assert (done.code, "1 not trusted" in done.out, "Best setting: data.stride_x=1" in done.out) == (
        0,
        True,
        True,
    )
    assert values[0] == math.inf > values[1]
    assert "too coarse" in done.out
    assert "too coarse" in stored_runs("sweep")[0].data.tags["mlflow.note.content"]


@pytest.mark.slow
def test_a_job_that_exits_to_be_requeued_resumes(cli, monkeypatch):
    command = (
        "train",
        *QUICK,
        "equation=sine_gordon",
        "series=none",
        "trainer.max_epochs=3",
        "hydra.run.dir=run",
    )
    with monkeypatch.context() as patch:
        patch.setattr(
            LagrangianModule, "on_train_batch_end", lambda self, *_: self.current_epoch == 2 and sys.exit(144)
        )
        with pytest.raises(SystemExit, match="144"):
            cli(*command)
    assert "Resuming" in cli(*command).out
    assert [run.info.status for run in stored_runs()] == ["FINISHED"]


@pytest.mark.slow
def test_the_convergence_sweep_shows_finer_meshes_and_wider_cells_to_be_better(cli):
    points = "cell_width=1,4", "mesh.dx=0.25,0.125", "mesh.dt=0.05", "hydra/launcher=basic"
    assert (
        cli("train", "sweep=convergence", *points, "callbacks.structures=null", "hydra.sweep.dir=s").code == 0
    )
    errors = [read(f"s/{k}/metrics.json")["propagation/relative_l2"] for k in range(4)]
    assert errors[1] < errors[0] and errors[3] < errors[2] < errors[0] / 30
    assert Path("s/orders.csv").is_file()


@pytest.mark.slow
def test_a_sweep_of_the_start_trains_networks_and_a_collapse_is_a_result(cli):
    done = cli(
        "train",
        "-m",
        "start=random,warm_up",
        "seed=2",
        "network=plain",
        "trainer.max_epochs=4",
        *QUICK,
        "data.trajectories=12",
        "hydra.sweep.dir=s",
    )
    (parent,), children = stored_runs("sweep"), stored_runs("point")
    assert (done.code, parent.info.status) == (0, "FINISHED")
    assert "1 collapsed, 1 finished" in done.out
    assert "enabled: false" in Path("s/1/config.yaml").read_text()
    (best,) = (run for run in children if "laden.best" in run.data.tags)
    assert best.data.params["start"] == "warm_up"
    assert f"/runs/{best.info.run_id})" in parent.data.tags["mlflow.note.content"]
    assert parent.data.tags["test error"] == best.data.tags["test error"]
    (collapsed,) = (run for run in children if run is not best)
    assert collapsed.data.tags["mlflow.note.content"].startswith("The network has collapsed")
    # The best run is trusted, but its limit on the epochs has stopped it while it was improving.
    assert [run.data.metrics["converged"] for run in (collapsed, best)] == [0, 0]
    assert best.data.metrics["verdict/trusted"] == 1
    assert [picture["title"][:5] for picture in read("s/sweep.json")["pictures"]] == [
        "Truth",
        "Colla",
        "Sound",
    ]
    assert cli("report", "sweep=start", "out=again").code == 0
    assert Path("again/figures/curves.png").read_bytes() == Path("s/figures/curves.png").read_bytes()


@pytest.mark.further
def test_the_ablation_shows_the_papers_claim(cli):
    assert cli("train", "sweep=ablation", "seed=0", "hydra.sweep.dir=s").code == 0
    states, metrics = ([read(f"s/{k}/{name}.json") for k in range(4)] for name in ("run", "metrics"))
    assert [state["verdict"] for state in states] == ["not trusted"] * 3 + ["trusted"]
    assert metrics[0]["test/loss_del"] < 1e-4 * metrics[3]["test/loss_del"]
    assert metrics[0]["solvability/sigma_min"] < 1e-4 * metrics[3]["solvability/sigma_min"]
