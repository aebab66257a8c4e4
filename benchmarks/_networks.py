"""Networks: the shipped one on the wide cell, alone and as a rival, and three of a user's own."""

from functools import partial
from pathlib import Path

import numpy as np
import torch
from pytorch_lightning.callbacks import EarlyStopping

import laden
from benchmarks._cases import DT, DX, STEPS, follow, median_error, seconds, timed, unseen
from benchmarks._speed import Row
from benchmarks.architectures import Gated, Perceptron, Residual, trainer
from benchmarks.recordings import recording, relative_error
from benchmarks.solvers import on_ring
from laden.lagrangians import Wave
from laden.records._tables import Table
from laden.training import FieldDataModule, LagrangianModule

_SEEDS = {"sine_gordon": 5, "morse": 5}


def networks(data: Path) -> Table:
    rows: list[Row] = []
    for name, count in _SEEDS.items():
        case, found = recording(name), []
        default = seconds(partial(laden.fit, case.train, **case.steps), 2)
        for seed in range(count):
            took, theory = timed(partial(laden.fit, case.train, **case.steps, series="none", seed=seed))
            error = relative_error(theory, case.test)
            found.append([error, error / theory.verdict().error, took / default])
        rows.append([f"{name}, series=none, worst of {count} seeds", *np.max(found, 0)])
    case = on_ring(lambda u, v, D: D(u, 2) - u - np.tanh(4 * u - 2), points=192, size=0.7)
    for name, settings in (("its series alone", {"remainder": False}), ("no settings", {})):
        took, theory = timed(partial(laden.fit, case.train, **case.steps, **settings))
        error = relative_error(theory, case.test)
        rows.append([f"a sharp force, {name}", error, error / theory.verdict().error, took / default])
    return Table(["recording", "error", "error / expected error", "fit / default fit"], rows)


_EPOCHS, _MISFIT = 40, 2e-4
"""Training ends after so many epochs, or at this validation misfit."""


def architectures(data: Path) -> Table:
    """Three unlike networks learn the paper's waves from torch's random start."""
    wave, rows = Wave(DT, DX), []
    truths = unseen(wave, STEPS)
    for kind in (Perceptron, Residual, Gated):
        errors, times = [], []
        for seed in range(5):
            torch.manual_seed(seed)
            module = LagrangianModule(kind())
            enough = EarlyStopping("val/misfit", patience=_EPOCHS, stopping_threshold=_MISFIT)
            times.append(
                timed(
                    partial(
                        trainer(_EPOCHS, callbacks=[enough]).fit, module, FieldDataModule(wave, seed=seed)
                    )
                )[0]
            )
            errors.append(median_error(follow(module.theory(), truths), truths, STEPS))
        rows.append(
            [kind.__name__, sum(p.numel() for p in module.parameters()), min(errors), max(errors), max(times)]
        )
    return Table(["network", "parameters", "error at T, best of 5 seeds", "worst", "seconds"], rows)
