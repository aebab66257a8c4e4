"""Two peers without variational structure. Each learns u_tt from the stencil's u, u_t, u_x and u_xx."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import torch

from benchmarks._cases import DT, DX, STEPS, median_error
from benchmarks._sindy import library_module

Acceleration = Callable[[np.ndarray], np.ndarray]
"""From features (N, 4) to u_tt (N)."""

_THRESHOLDS = (0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 0.5)
_WIDTH, _BATCH, _EPOCHS = 16, 4000, 15


def _features(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    left, right = np.roll(now, 1, -1), np.roll(now, -1, -1)
    parts = now, (now - before) / DT, (right - left) / (2 * DX), (right - 2 * now + left) / DX**2
    return np.stack(parts, -1).reshape(-1, 4)


def _samples(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _features(u[:, :-2], u[:, 1:-1]), np.diff(u, 2, axis=1).ravel() / DT**2


def leapfrog(acceleration: Acceleration, truths: np.ndarray) -> np.ndarray:
    u = truths.copy()
    for i in range(2, u.shape[1]):
        change = DT**2 * acceleration(_features(u[:, i - 2], u[:, i - 1])).reshape(u[:, i].shape)
        u[:, i] = 2 * u[:, i - 1] - u[:, i - 2] + change
    return u


def sindy(u: np.ndarray) -> Acceleration:
    """STLSQ on all monomials up to degree 5, with the threshold that best predicts the last eighth."""
    pysindy = library_module()
    cut, library = len(u) * 7 // 8, pysindy.PolynomialLibrary(degree=5)
    features, target = _samples(u[:cut])
    columns, powers = np.asarray(library.fit_transform(features)), library.powers_
    sizes = columns.std(0) + (powers.sum(1) == 0)

    def model(threshold: float) -> Acceleration:
        weights = (
            pysindy.STLSQ(threshold=threshold, alpha=1e-12).fit(columns / sizes, target).coef_[0] / sizes
        )
        used = weights != 0
        return lambda x: (x[:, None] ** powers[used]).prod(-1) @ weights[used]

    return min(map(model, _THRESHOLDS), key=lambda f: median_error(leapfrog(f, u[cut:]), u[cut:], STEPS))


def plain_network(u: np.ndarray) -> Acceleration:
    """Two tanh layers as wide as laden's, trained like it by Levenberg–Marquardt on batches of stencils."""
    features, target = _samples(u)
    scale, unit, random = features.std(0), target.std(), np.random.default_rng(0)
    x, y = torch.from_numpy(features / scale), torch.from_numpy(target / unit)
    sizes = [4 * _WIDTH, _WIDTH, _WIDTH**2, _WIDTH, _WIDTH, 1]

    def network(theta: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        w1, b1, w2, b2, w3, b3 = theta.split(sizes)
        return torch.tanh(torch.tanh(z @ w1.view(4, -1) + b1) @ w2.view(_WIDTH, -1) + b2) @ w3 + b3[0]

    theta, damping = torch.from_numpy(random.normal(0, 0.2, sum(sizes))), 1e-2
    for _ in range(_EPOCHS):
        batch = random.choice(len(x), _BATCH, replace=False)
        for _ in range(10):
            residual = (network(theta, x[batch]) - y[batch]).numpy()
            jacobian = torch.vmap(torch.func.grad(network), (None, 0))(theta, x[batch]).numpy()
            normal = jacobian.T @ jacobian
            for _ in range(20):
                step = scipy.linalg.solve(
                    normal + damping * np.eye(len(normal)), residual @ jacobian, assume_a="sym"
                )
                trial = theta - torch.from_numpy(step)
                if (network(trial, x[batch]) - y[batch]).norm() < np.linalg.norm(residual):
                    theta, damping = trial, max(damping / 3, 1e-10)
                    break
                damping *= 3
    return lambda z: unit * network(theta, torch.from_numpy(z / scale)).numpy()
