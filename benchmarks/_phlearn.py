"""phlearn's pseudo-Hamiltonian network on KdV, told that there is no damping and no drive."""

from pathlib import Path

import numpy as np
import torch

from benchmarks._cases import timed
from benchmarks.recordings import recording
from laden.records._tables import Table

_EPOCHS = 200


def beside_phlearn(data: Path, epochs: int = _EPOCHS) -> Table:
    """Its own training loop and midpoint rule, on batches of 32 pairs of rows, and its own solver."""
    try:
        from phlearn import phnns
    except ImportError:
        return Table(["phlearn"], [["not installed; docs/results.md says how"]])
    torch.manual_seed(0)
    case = recording("kdv")
    (_, rows, points), dt = case.train.shape, case.steps["dt"]
    first, second = (
        torch.tensor(u.reshape(-1, 1, points)).float() for u in (case.train[:, :-1], case.train[:, 1:])
    )
    zero = torch.zeros(len(first), 1, 1)
    pairs = (first, second, zero, zero + dt, zero + dt, 0 * first, 0 * first), (second - first) / dt
    model = phnns.PseudoHamiltonianPDENN(points, kernel_sizes=[1, 3, 0, 0])
    took = 0.0
    for rate in (3e-3, 3e-4):
        optimiser = torch.optim.Adam(model.parameters(), rate)
        took += timed(
            lambda own=optimiser: phnns.train(
                model, "midpoint", pairs, own, epochs=epochs // 2, batch_size=32, verbose=False
            )
        )[0]
    times = dt * np.arange(rows - 1)
    found = np.array([model.simulate_trajectory(False, times, u[1][None, None])[0] for u in case.test])
    error = np.linalg.norm(found - case.test[:, 1:]) / np.linalg.norm(case.test)
    return Table(["recording", "phlearn", "epochs", "fit (s)"], [["kdv", float(error), epochs, took]])
