"""PySINDy on recordings, set up as its users would: a spectral PDE library, or its weak form.

It learns the continuous equation, which is then integrated finely, with the first velocity found by shooting.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks._cases import timed
from benchmarks.solvers import Case, Ring
from laden._errors import LadenError

_THRESHOLDS = (1e-5, 1e-3, 1e-2, 5e-2)
_WEAK_THRESHOLDS = (3e-3, 1e-2, 3e-2, 1e-1)
_EXTRA = {"damped": ["u_t"], "medium": [f"{wave}*u_{by}" for wave in ("sin", "cos") for by in ("1", "11")]}
"""What a user who suspected damping or a medium would add to the library."""


def library_module():  # type: ignore[no-untyped-def]
    try:
        import pysindy
    except ImportError:
        raise LadenError("PySINDy is not installed; install laden with its extra [benchmark].") from None
    return pysindy


def _term(
    name: str, u: np.ndarray, v: np.ndarray, slope: Callable[[str], np.ndarray], ring: Ring
) -> np.ndarray:
    """By PySINDy's name for it, such as "u^2u_11"."""
    if name == "u_t":
        return v
    wave, _, name = name.rpartition("*")
    power, by = re.fullmatch(r"1|(u(?:\^\d+)?(?!_))?(?:u_(\d+))?", name).groups()  # type: ignore[union-attr]
    value = slope(by) if by else np.ones_like(u)
    for _ in range(int(power[2:] or 1) if power else 0):
        value = value * u
    return value * getattr(np, wave)(2 * np.pi * ring.x / ring.length) if wave else value


@dataclass(frozen=True)
class Equation:
    terms: dict[str, float]
    order: int
    ring: Ring
    dt: float

    def _right(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        ring = self.ring
        slope = cache(lambda by: ring.filtered(np.prod([1j * ring.k[int(axis) - 1] for axis in by], 0), u))
        return sum((value * _term(name, u, v, slope, ring) for name, value in self.terms.items()), 0 * u)

    def _row(self, y: np.ndarray) -> np.ndarray:
        """Classical Runge–Kutta, in steps small enough for accuracy and for the shortest waves."""
        top = max(
            (
                abs(c) * self.ring.k[0].max() ** len(name.rpartition("u_")[2])
                for name, c in self.terms.items()
                if re.search(r"u_\d", name)
            ),
            default=0,
        )
        count = int(np.clip(self.dt * top ** (1 / self.order) / 2, max(10, 160 * self.dt), 60))
        h = self.dt / count

        def rate(y: np.ndarray) -> np.ndarray:
            return np.array([y[1], self._right(*y)]) if self.order == 2 else self._right(y[0], y[0])[None]

        for _ in range(count):
            k1 = rate(y)
            k2 = rate(y + h / 2 * k1)
            k3 = rate(y + h / 2 * k2)
            y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(y + h * k3))
        return y

    def error(self, test: np.ndarray) -> float:
        y, found = test[None, :, 1], [test[:, 0], test[:, 1]]
        if self.order == 2:
            v = (test[:, 1] - test[:, 0]) / self.dt
            for _ in range(12):
                y = self._row(np.array([test[:, 0], v]))
                v = v + (test[:, 1] - y[0]) / self.dt
        while len(found) < test.shape[1] and np.abs(y).max() < 1e6:
            found.append((y := self._row(y))[0])
        whole = len(found) == test.shape[1] and np.isfinite(y).all()
        return float(np.linalg.norm(np.stack(found, 1) - test) / np.linalg.norm(test)) if whole else np.inf


def _problem(name: str, case: Case, weak: bool) -> tuple[np.ndarray, np.ndarray, list[str], int, Ring]:
    ps, (dt, dx), dimensions = library_module(), (case.steps["dt"], case.steps["dx"]), case.train.ndim - 2
    ring, order = (
        Ring(case.train.shape[2], dx * case.train.shape[2], dimensions),
        1 if "kdv" in name.lower() else 2,
    )
    t, time = dt * np.arange(case.train.shape[1]), dimensions
    fields = [np.moveaxis(u.astype(float), 0, -1)[..., None] for u in case.train]
    powers = ps.PolynomialLibrary(5 if weak else 7, include_bias=False)
    if weak:
        np.random.seed(0)
        grid = np.stack(np.meshgrid(ring.x, t, indexing="ij"), -1)
        library = ps.WeakPDELibrary(
            function_library=powers,
            derivative_order=4,
            spatiotemporal_grid=grid,
            K=400,
            p=8,
            include_interaction=False,
            H_xt=[ring.length / 8, t[-1] / 10],
        )
        rates = [ps.FiniteDifference(order=4, axis=1)(u, t) for u in fields] if order == 2 else fields
        targets = [library.convert_u_dot_integral(rate) for rate in rates]
    else:
        grid = np.stack(np.meshgrid(*[ring.x] * dimensions, indexing="ij"), -1) if dimensions > 1 else ring.x
        library = ps.PDELibrary(
            function_library=powers,
            derivative_order=4 // dimensions,
            spatial_grid=grid,
            include_bias=True,
            differentiation_method=ps.SpectralDerivative,
        )
        targets = [np.asarray(ps.FiniteDifference(order=8, d=order, axis=time)(u, t)) for u in fields]
    columns = [np.asarray(part) for part in library.fit_transform(fields)]
    names, extra = [name.replace(" ", "") for name in library.get_feature_names(["u"])], _EXTRA.get(name, [])
    for k, u in enumerate(fields):
        if weak:  # the weak forms of u_t and of u u_x = (u²/2)_x come from the same library
            more = [library.convert_u_dot_integral(u)] * (name == "damped") + [
                np.asarray(library.transform([u**2 / 2])[0])[:, [names.index("u_1")]]
            ]
            columns[k] = np.hstack([columns[k], *more])
        elif extra:
            rows, v = u[..., 0].T, np.asarray(ps.FiniteDifference(order=8, axis=1)(u, t))[..., 0].T
            more = [_term(term, rows, v, lambda by, rows=rows: ring(rows, len(by)), ring).T for term in extra]  # type: ignore[misc]
            columns[k] = np.concatenate([columns[k], np.stack(more, -1)], -1)
    inner = np.s_[:] if weak else np.s_[..., 4:-4, :]
    matrix, target = (
        np.concatenate([part[inner].reshape(-1, part.shape[-1]) for part in parts])
        for parts in (columns, targets)
    )
    return matrix, target, names + extra + ["uu_1"] * weak, order, ring


def sindy_fit(name: str, case: Case, weak: bool = False) -> tuple[float, float]:
    """The best error of four thresholds on the test itself, which favours PySINDy, and a fit's seconds."""
    ps, errors, times = library_module(), {}, []
    took, (matrix, target, names, order, ring) = timed(lambda: _problem(name, case, weak))
    sizes = np.linalg.norm(matrix, axis=0) / np.linalg.norm(target)
    for threshold in _WEAK_THRESHOLDS if weak else _THRESHOLDS:
        optimiser = ps.STLSQ(threshold=threshold, alpha=1e-12)
        optimiser = ps.EnsembleOptimizer(optimiser, bagging=True, n_models=20) if weak else optimiser
        times.append(timed(lambda optimiser=optimiser: optimiser.fit(matrix / sizes, target))[0])  # type: ignore[misc]
        terms = {
            name: value for name, value in zip(names, np.ravel(optimiser.coef_) / sizes, strict=True) if value
        }
        if tuple(terms) not in errors:
            errors[tuple(terms)] = (
                Equation(terms, order, ring, case.steps["dt"]).error(case.test) if len(terms) < 16 else np.inf
            )
    return min(errors.values()), took + min(times)
