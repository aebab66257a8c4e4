"""Lightning's standard options and calls, which work as it documents them or are refused with the remedy."""

import copy
import pickle
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from formulas import DT, DX, SINE
from pytorch_lightning.callbacks import WeightAveraging
from torch.optim.lr_scheduler import OneCycleLR, ReduceLROnPlateau, StepLR

import laden
from benchmarks.architectures import Perceptron, potential, seeded, trainer
from laden.lagrangians import Wave
from laden.training import DELLoss, FieldDataModule, LagrangianModule, Regulariser

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
ADAM = partial(torch.optim.Adam, lr=1e-3)


class NearlyWave(torch.nn.Module):
    """It starts near the data, so that a test needs no warm-up."""

    def __init__(self):
        super().__init__()
        self.coefficients = torch.nn.Parameter(torch.tensor([0.2, 0.0]))

    def forward(self, cells):
        a, b, c = cells[..., 0].unbind(-1)
        return (b - a) ** 2 - self.coefficients[0] * (c - a) ** 2 - self.coefficients[1] * a**2


def fitted(epochs=1, kind=LagrangianModule, options=None, **arguments):
    """An epoch has six steps."""
    module = kind(NearlyWave(), **{"optimiser": ADAM} | arguments)
    own = trainer(epochs, **options or {})
    own.fit(module, data())
    return module, own


def data():
    return FieldDataModule(Wave(DT, DX), trajectories=4, validation=2, test=2, batch_size=256)


def saved(own, folder):
    own.save_checkpoint(folder / "last.ckpt")
    return folder / "last.ckpt"


@pytest.mark.parametrize(
    ("scheduler", "options", "steps"),
    [
        (partial(OneCycleLR, max_lr=1e-3, total_steps=24), {}, 24),
        (partial(OneCycleLR, max_lr=1e-3, total_steps=12), {"accumulate_grad_batches": 2}, 12),
        (partial(OneCycleLR, max_lr=1e-3, total_steps=4), {}, 4),
        (partial(StepLR, step_size=1), {}, 4),
        (lambda optimiser: {"scheduler": StepLR(optimiser, 1), "interval": "step"}, {}, 24),
        (ReduceLROnPlateau, {"check_val_every_n_epoch": 2}, 2),
    ],
)
def test_a_scheduler_steps_as_often_as_it_should(scheduler, options, steps):
    _, own = fitted(4, options=options, scheduler=scheduler)
    assert own.lr_scheduler_configs[0].scheduler.last_epoch == steps


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ({"optimiser": None}, {"gradient_clip_val": 1.0}, "drop gradient_clip_val"),
        ({"optimiser": None}, {"accumulate_grad_batches": 2}, "raise batch_size"),
        ({}, {"precision": "bf16-true"}, r"module\.float\(\)"),
        ({"scheduler": partial(OneCycleLR, max_lr=1e-3, total_steps=5)}, {}, "total_steps=6"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, options, words):
    with pytest.raises(laden.InputError, match=words):
        fitted(options=options, **arguments)


def test_levenberg_marquardt_needs_float64_and_autocast_says_that_it_does_nothing():
    with pytest.raises(laden.InputError, match="needs float64"):
        trainer(1).fit(LagrangianModule(NearlyWave()).float(), data())
    with pytest.warns(laden.LadenWarning, match="no effect"):
        fitted(options={"precision": "bf16-mixed"})


class Offset(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.value = torch.nn.Parameter(torch.zeros(1, dtype=torch.float64))

    def forward(self, lagrangian, batch):
        return self.value - 0.3


@pytest.mark.parametrize("optimiser", [None, partial(torch.optim.SGD, lr=0.3)])
def test_a_terms_own_parameters_train_and_are_stored(optimiser, tmp_path):
    term = Offset()
    losses = {"del": DELLoss(1e-3), "reg": Regulariser(weight=1e-3), "my.term": term}
    _, own = fitted(2, optimiser=optimiser, losses=losses)
    assert term.value.item() == pytest.approx(0.3, rel=1e-3)

    again = Offset()
    LagrangianModule.load_from_checkpoint(
        saved(own, tmp_path), network=NearlyWave(), losses={"my.term": again}
    )
    assert again.value == term.value
    assert LagrangianModule.load_from_checkpoint(tmp_path / "last.ckpt", network=NearlyWave()).theory()


class WithCounter(LagrangianModule):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.register_buffer("steps", torch.zeros(()))

    def on_train_batch_end(self, *_):
        self.steps += 1


def test_a_checkpoint_gives_its_averaged_weights_and_a_subclasss_buffers(tmp_path):
    best = pl.callbacks.ModelCheckpoint(tmp_path)
    fitted(2, options={"callbacks": [WeightAveraging(), best], "enable_checkpointing": True})
    content = torch.load(best.best_model_path)
    loaded = LagrangianModule.load_from_checkpoint(best.best_model_path, network=NearlyWave())
    assert torch.equal(loaded.network.coefficients, content["state_dict"]["network.coefficients"])
    assert not torch.equal(
        loaded.network.coefficients, content["current_model_state"]["network.coefficients"]
    )

    path = saved(fitted(kind=WithCounter)[1], tmp_path)
    assert WithCounter.load_from_checkpoint(path, network=NearlyWave(), strict=True).steps == 6
    with pytest.raises(laden.InputError, match="strict=False"):
        LagrangianModule.load_from_checkpoint(path, network=NearlyWave())
    assert LagrangianModule.load_from_checkpoint(path, network=NearlyWave(), strict=False).theory()


@pytest.mark.slow
def test_a_new_densitys_weights_can_be_averaged():
    module, averaging = LagrangianModule(potential(), optimiser=ADAM), WeightAveraging()
    u = laden.simulate(Wave(0.05, 0.3125), points=32, steps=40, trajectories=2, accurate=True)
    trainer(1, callbacks=[averaging]).fit(module, FieldDataModule(u, 0.05, 0.3125))
    torch.testing.assert_close(averaging._average_model.module.state_dict(), module.state_dict())


def test_numpys_numbers_are_no_damage(tmp_path):
    _, own = fitted(optimiser=partial(torch.optim.Adam, lr=np.float64(1e-3)))
    path = saved(own, tmp_path)
    content = torch.load(path, weights_only=True)

    # Earlier formats have stored the number as it was.
    content["optimizer_states"][0]["param_groups"][0]["lr"] = np.float64(1e-3)
    torch.save(content, path)
    module = LagrangianModule.load_from_checkpoint(path, network=NearlyWave(), weights_only=True)
    assert module.configure_optimizers().param_groups[0]["lr"] == 1e-3

    torch.save(content | {"mine": Fraction(1, 3)}, path)
    with pytest.raises(laden.InputError, match=r"holds a fractions\.Fraction.*weights_only=False"):
        LagrangianModule.load_from_checkpoint(path, network=NearlyWave())
    assert LagrangianModule.load_from_checkpoint(path, network=NearlyWave(), weights_only=False).theory()


def test_validate_and_predict_return_their_results():
    module, own = fitted(optimiser=None)
    fields = data()
    (metrics,) = own.validate(module, fields, verbose=False)
    assert metrics["val/misfit"] == pytest.approx(module._latest_metrics["val/misfit"], rel=1e-6)
    np.testing.assert_allclose(own.predict(module, fields), fields._dataset.test, atol=1e-4)


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda module: pickle.loads(pickle.dumps(module))])
@pytest.mark.parametrize("is_judged", [False, True])
def test_a_fitted_module_can_be_copied_and_pickled(twin_of, is_judged):
    module, _ = fitted()
    if is_judged:
        module.theory()
    twin = twin_of(module).theory()
    assert twin.verdict().message == module.theory().verdict().message
    np.testing.assert_array_equal(twin.propagate(SINE, SINE, 9), module.theory().propagate(SINE, SINE, 9))


@pytest.mark.slow
def test_a_fitted_density_can_be_pickled():
    module = LagrangianModule(potential(), optimiser=ADAM)
    u = laden.simulate(Wave(0.05, 0.3125), points=32, steps=40, trajectories=2, accurate=True)
    trainer(1).fit(module, FieldDataModule(u, 0.05, 0.3125))
    expected = module.theory().propagate(u[0, 0], u[0, 1], 5)
    twin = pickle.loads(pickle.dumps(module))
    np.testing.assert_array_equal(twin.theory().propagate(u[0, 0], u[0, 1], 5), expected)


def test_a_changed_class_is_refused_by_a_model_and_by_a_checkpoint(tmp_path):
    module = LagrangianModule(seeded(Perceptron), optimiser=ADAM, warm_up=False)
    own = trainer(1, limit_train_batches=1)
    own.fit(module, data())
    module.theory().save(tmp_path / "model")
    assert laden.load(tmp_path / "model", lagrangian=Perceptron()).simulator == "network"

    changed = Perceptron(torch.nn.Softplus)
    with pytest.raises(laden.InputError, match="not the 'Perceptron' that was trained"):
        laden.load(tmp_path / "model", lagrangian=changed)
    with pytest.raises(laden.InputError, match="not the 'Perceptron' that was trained"):
        LagrangianModule.load_from_checkpoint(saved(own, tmp_path), network=changed)
