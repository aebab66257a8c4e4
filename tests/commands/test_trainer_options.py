"""The Trainer's own options, several processes and float32, from the command line."""

import sys
from pathlib import Path

import pytest
import torch
from launching import QUICK, launch, read, stored_runs, wait_for

import laden
from laden.tracking._store import Store

ADAM = ("train", *QUICK, "network=difference", "optimiser=adam", "trainer.refits=false")


def checkpoint(folder):
    return torch.load(Path(folder, "checkpoints", "last.ckpt"))


def test_the_trainers_options_reach_it(cli):
    options = (
        "+trainer.limit_train_batches=4",
        "+trainer.accumulate_grad_batches=2",
        "+trainer.gradient_clip_val=1",
    )
    rhythm = ("trainer.max_epochs=4", "+trainer.check_val_every_n_epoch=2", "trainer.precision=32")
    cycle = (
        "+scheduler._target_=torch.optim.lr_scheduler.StepLR",
        "+scheduler.step_size=3",
        "+scheduler.interval=step",
    )
    cli(*ADAM, *options, *rhythm, *cycle, "hydra.run.dir=run")
    content = checkpoint("run")
    assert (content["global_step"], content["lr_schedulers"][0]["last_epoch"]) == (8, 8)
    assert content["optimizer_states"][0]["state"][0]["exp_avg"].dtype == torch.float32
    assert read("run/metrics.json")["epochs"] == 4


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["+trainer.max_time=60"], "set trainer.max_minutes"),
        (["+trainer.profiler=simple"], "your own Trainer"),
        (["trainer.precision=16"], "one of 64, 32"),
        (["trainer.strategy=fsdp"], "one of auto, ddp"),
        (["network=plain", "optimiser=adam", "trainer.accelerator=abacus"], "Lightning refuses"),
        (["network=plain", "+trainer.gradient_clip_val=1"], "choose a torch optimiser"),
        (["network=plain", "trainer.devices=2"], "runs in one process"),
        (["+callbacks.mine._target_=lightning.Stopper"], "write pytorch_lightning"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_a_run_is_recorded(cli, monkeypatch, overrides, words):
    monkeypatch.delitem(sys.modules, "lightning", raising=False)
    Path("lightning.py").write_text('class Stopper:\n    __module__ = "lightning.pytorch.callbacks"\n')
    done = cli("train", *QUICK, *overrides)
    sys.modules.pop("lightning", None)
    assert (done.code, words in done.err, stored_runs()) == (2, True, [])


def test_an_option_without_a_network_is_said_to_have_no_effect():
    u = laden.simulate(laden.lagrangians.Wave(0.025, 0.05), trajectories=6)
    with pytest.warns(laden.LadenWarning, match="trainer.gradient_clip_val, because no network is trained"):
        laden.fit(u, 0.025, 0.05, gradient_clip_val=1.0)


def test_a_deleted_experiment_is_noticed_before_the_fit(cli, monkeypatch):
    client = Store.chosen().client()
    client.delete_experiment(client.create_experiment("laden"))
    monkeypatch.setattr("laden.runs._experiment.Experiment", None)
    done = cli("train", *QUICK)
    assert (done.code, "is deleted" in done.err) == (2, True)


@pytest.mark.slow
def test_two_processes_give_the_weights_of_one_and_resume_after_a_kill(cli):
    common = (
        *ADAM,
        "trainer.max_epochs=12",
        "trainer.patience=99",
        "+losses.roll._target_=laden.training.RolloutLoss",
    )
    cli(*common, "optimiser.batch_size=500", "+losses.roll.segments=2", "name=alone", "hydra.run.dir=one")

    in_two = (
        *common,
        "optimiser.batch_size=250",
        "+losses.roll.segments=1",
        "trainer.devices=2",
        "hydra.run.dir=two",
    )
    process = launch(*in_two)
    wait_for(Path("two/checkpoints/last.ckpt").exists, process)
    process.kill()
    process.communicate()
    assert checkpoint("two")["epoch"] < 11
    assert "Resuming" in cli(*in_two).out

    torch.testing.assert_close(
        checkpoint("two")["state_dict"], checkpoint("one")["state_dict"], rtol=1e-5, atol=1e-7
    )
    assert read("two/metrics.json")["validation/error"] == pytest.approx(
        read("one/metrics.json")["validation/error"], rel=1e-4
    )
    assert sorted(run.data.params["trainer.devices"] for run in stored_runs()) == ["1", "2"]
