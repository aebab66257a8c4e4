"""The training step on another device, in float32, and in two processes."""

import copy
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from formulas import DT, DX
from other_device import DEVICE, other_device
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.strategies import SingleDeviceStrategy
from small_fields import DT as RING_DT
from small_fields import DX as RING_DX
from small_fields import waves
from tiers import further, slow

import laden
from benchmarks.architectures import Perceptron, Residual, potential, seeded, trainer
from benchmarks.recordings import with_noise
from laden._fit import settings_from
from laden.lagrangians import Schroedinger, Wave
from laden.training import DELLoss, FieldDataModule, LagrangianModule, Regulariser, RolloutLoss
from laden.training._learning import Learning
from laden.training._losses import WeightDecay
from laden.training._placement import Placement

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
ADAM = partial(torch.optim.Adam, lr=1e-3)


class AnyDevice(CPUAccelerator):
    def setup_device(self, device):
        pass


def papers_waves(**options):
    return FieldDataModule(Wave(DT, DX), trajectories=6, validation=2, test=2, **options)


def prepared(network, data, **arguments):
    module = LagrangianModule(network, optimiser=ADAM, **arguments)
    module._attach_data(data)
    return module, data


def shipped(u, **settings):
    dataset = FieldDataModule(u, RING_DT, RING_DX)._dataset
    learning = Learning(lambda: dataset, settings_from({"optimiser": "adam", "series": False} | settings))
    return learning.module, learning.data


def family():
    values = [0.5, 0.8, 1.3]
    u = [waves(seed, value) for seed, value in enumerate(values)]
    return prepared(
        seeded(Perceptron, inputs=6), FieldDataModule(u, RING_DT, RING_DX, parameters={"T": values})
    )


ALL_TERMS = {
    "del": DELLoss(),
    "reg": Regulariser("hinge"),
    "decay": WeightDecay(1e-3),
    "roll": RolloutLoss(3, 2),
}
KINDS = {
    "own network": lambda: prepared(seeded(Residual), papers_waves()),
    "weak residual": lambda: prepared(seeded(Residual), papers_waves(window=(3, 3))),
    "first order": lambda: prepared(
        seeded(Perceptron, inputs=8), FieldDataModule(Schroedinger(0.01, 0.125), trajectories=4), cell="box"
    ),
    "family": family,
    "all terms": lambda: shipped(waves(), network="difference", losses=ALL_TERMS),
    # Without noise the series would leave less than float32 can hold.
    "in a damped series": lambda: shipped(
        with_noise(waves(damping=0.1), 1e-3), network="difference", cell="wide"
    ),
    "density with losses": lambda: prepared(
        potential(), FieldDataModule(waves(damping=0.1), RING_DT, RING_DX)
    ),
}


def gradient_of_a_step(module, batch):
    module.training_step(batch._to(Placement.of(module)), 0).backward()
    # A last bias is in no derivative of L_d, so autograd gives it no gradient.
    gradients = [
        torch.zeros(p.shape) if p.grad is None else p.grad.cpu()
        for p in module.parameters()
        if p.requires_grad
    ]
    return torch.cat([gradient.flatten().double() for gradient in gradients])


@pytest.mark.parametrize("kind", ["own network", "weak residual", *map(slow, list(KINDS)[2:])])
def test_the_training_step_stays_on_the_networks_device_and_in_its_precision(kind):
    module, data = KINDS[kind]()
    module.configure_optimizers()
    batch = next(iter(data.train_dataloader()))
    expected = gradient_of_a_step(copy.deepcopy(module), batch)
    assert expected.norm() > 0

    with other_device():
        on_device = gradient_of_a_step(copy.deepcopy(module).to(DEVICE), batch)
    # The CPU takes ℓ_reg's gradient by a central difference, and the device by autograd.
    assert (on_device - expected).norm() < 1e-3 * expected.norm()

    single = copy.deepcopy(module).float()
    single._attach_data(data)
    batch = next(iter(data.train_dataloader()))
    assert single.training_step(batch._to(Placement.of(single)), 0).dtype == torch.float32
    assert (gradient_of_a_step(single, batch) - expected).norm() < 0.05 * expected.norm()


@pytest.mark.slow
@pytest.mark.parametrize("make", [partial(seeded, Perceptron), potential])
def test_a_module_in_float32_trains_and_is_judged_in_float64(make):
    misfits = []
    for dtype in (torch.float64, torch.float32):
        module = LagrangianModule(make(), optimiser=ADAM).to(dtype)
        own = trainer(2)
        own.fit(module, FieldDataModule(waves(), RING_DT, RING_DX))
        assert {parameter.dtype for parameter in module.parameters()} == {dtype}
        misfits.append(float(own.callback_metrics["val/misfit"]))
    assert misfits[1] == pytest.approx(misfits[0], rel=0.05)
    assert module.theory().propagate(*waves()[:2], 5).dtype == np.float64


@pytest.mark.slow
def test_a_trainer_on_another_device_gives_the_weights_of_the_cpu():
    def weights(**options):
        module = LagrangianModule(
            seeded(Perceptron), optimiser=partial(torch.optim.SGD, lr=1e-4), warm_up=False
        )
        trainer(1, limit_train_batches=3, gradient_clip_val=1.0, **options).fit(module, papers_waves())
        return torch.nn.utils.parameters_to_vector(module.parameters()).detach()

    with other_device():
        on_device = weights(strategy=SingleDeviceStrategy(DEVICE, accelerator=AnyDevice()))
    torch.testing.assert_close(on_device, weights())


def test_levenberg_marquardt_says_that_it_stays_on_the_cpu():
    with other_device():
        module = LagrangianModule(seeded(Perceptron)).to(DEVICE)
        with pytest.warns(laden.LadenWarning, match="trains on the CPU"):
            optimiser = module.configure_optimizers()
    assert [id(p) for p in optimiser.param_groups[0]["params"]] == [id(p) for p in module.parameters()]
    assert module.device.type == "cpu"


TWO_PROCESSES = """
import sys
from functools import partial

import pytorch_lightning as pl
import torch

from benchmarks.architectures import Residual, seeded, trainer
from laden.evaluation import Evaluation
from laden.lagrangians import Wave
from laden.training import DELLoss, FieldDataModule, LagrangianModule, Regulariser


class Counted(Evaluation):
    def evaluate(self, theory, findings):
        print("evaluated", flush=True)


if __name__ == "__main__":
    strategy, devices, batch_size = sys.argv[1:]
    counts = {"trajectories": 6, "validation": 2, "test": 2}
    data = FieldDataModule(Wave(0.025, 0.05), batch_size=int(batch_size), window=(3, 3), **counts)
    losses = {"del": DELLoss(), "reg": Regulariser("target")}
    module = LagrangianModule(seeded(Residual), losses=losses, optimiser=partial(torch.optim.SGD, lr=1e-3))
    own = trainer(2, accelerator="cpu", devices=int(devices), strategy=strategy, callbacks=[Counted()])
    own.fit(module, data)
    results = [module.state_dict(), own.callback_metrics["train/loss"]]
    torch.save(results, f"{strategy}-{devices}-{own.global_rank}.pt")
"""


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["ddp", further("ddp_spawn")])
def test_two_processes_under_your_own_trainer_give_the_weights_of_one(strategy, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    (tmp_path / "train.py").write_text(TWO_PROCESSES)
    for devices, batch_size in [("1", "100"), ("2", "50")]:
        command = [sys.executable, "train.py", strategy, devices, batch_size]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=180)
        assert (done.returncode, done.stdout.count("evaluated")) == (0, 1), done.stderr
    alone, first = (torch.load(tmp_path / f"{strategy}-{devices}-0.pt") for devices in (1, 2))
    torch.testing.assert_close(first, alone, rtol=1e-6, atol=1e-8)
    if strategy == "ddp":  # a spawned process ends with the fit, and saves nothing
        torch.testing.assert_close(torch.load(tmp_path / "ddp-2-1.pt"), first, rtol=0, atol=0)
