"""What the backward pass of `Theory.to_torch` costs, beside its forward pass."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

import laden
from benchmarks._cases import DT, DX, timed
from benchmarks.recordings import recording
from benchmarks.specimens import recorded
from laden.records._tables import Table

_REPEATS = 3
_NETWORK = {"series": "none", "max_epochs": 2}


def _ratio(theory: laden.Theory, test: np.ndarray, steps: int, by_parameters: bool) -> float:
    """For the squared distance from a test trajectory of a prediction that starts a little off."""
    module, forward, backward = theory.to_torch().requires_grad_(by_parameters), [], []
    for _ in range(_REPEATS):
        start = torch.tensor(0.98 * test[:2], requires_grad=True)
        took, rows = timed(lambda start=start: module(*start, steps))
        forward.append(took)
        backward.append(timed((rows - torch.from_numpy(test[: steps + 1])).square().sum().backward)[0])
    return min(backward) / min(forward)


def gradients(data: Path) -> Table:
    line, plane, beam = recording("sine_gordon"), recording("membrane"), recorded("cantilever")
    waves = laden.simulate(laden.lagrangians.Wave(DT, DX), steps=100, trajectories=20)
    cases: dict[str, tuple[np.ndarray, np.ndarray, dict[str, Any]]] = {
        "sine_gordon": (line.train, line.test[0], line.steps),
        "cantilever": (beam.train, beam.test[0], beam.keywords),
        "membrane": (plane.train, plane.test[0], plane.steps),
    }
    fits = [
        (name, laden.fit(train, **keywords, **settings), test)
        for name, (train, test, keywords) in cases.items()
        for settings in ({}, {"series": True}, _NETWORK)
    ]
    fits.append(("the paper's waves", laden.fit(waves[1:], DT, DX, network="plain", max_epochs=5), waves[0]))
    rows = [
        [
            name,
            theory.simulator,
            *(_ratio(theory, test, min(len(test) - 1, 100), own) for own in (False, True)),
        ]
        for name, theory, test in fits
    ]
    return Table(
        ["recording", "simulator", "backward / forward, by the start", "by the parameters too"], rows
    )
