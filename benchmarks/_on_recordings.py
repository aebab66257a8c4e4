"""laden on data that its own stencil did not make: beside PySINDy, and against its own verdict."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

import laden
from benchmarks._cases import timed
from benchmarks._sindy import sindy_fit
from benchmarks._speed import Row
from benchmarks.recordings import CASES, recording, relative_error, with_noise
from benchmarks.solvers import Case, burst_in_a_window
from laden.records._tables import Table

_WITH_SINE = ("sine_gordon", "single", "coarse", "oversampled", "damped", "medium", "membrane")
_NOISY = (
    ("sine_gordon", 0.01),
    ("sine_gordon", 0.1),
    ("morse", 0.01),
    ("beam", 0.01),
    ("damped", 0.01),
    ("kdv", 0.01),
)


def public_cases(data: Path) -> Iterator[tuple[str, Case]]:
    """Four fifths of the one trajectory to learn from, and the rest to predict."""
    for name, dt, dx in (("KdV.mat", 0.005, 1 / 256), ("NLS.mat", np.pi / 400, 10 / 256)):
        if (data / name).is_file():
            u = scipy.io.loadmat(data / name)["uu"].T[None]
            yield name, Case(u[:, :161], u[:, 159:], {"dt": dt, "dx": dx})


def _fitted(case: Case) -> tuple[float, "laden.Theory"]:
    return timed(partial(laden.fit, case.train, **case.steps))


def beside_sindy(data: Path) -> Table:
    rows: list[Row] = []
    _fitted(recording("coarse"))  # a first fit also pays for imports
    for name, case in [
        *((name, recording(name)) for name in list(CASES)[:12]),
        *list(public_cases(data))[:1],
    ]:
        (took, theory), (peer, seconds) = _fitted(case), sindy_fit(name, case)
        own = relative_error(laden.fit(case.train, **case.steps, series=True), case.test)
        told = sindy_fit(name, case, waves=True)[0] if name in _WITH_SINE else None
        peers = ["diverges" if error == np.inf else error for error in (peer, told)]
        rows.append([name, relative_error(theory, case.test), own, *peers, took, took / seconds])
    names = ["laden", "its series alone", "PySINDy", "PySINDy with sin u"]
    return Table(["recording", *names, "fit (s)", "fit / one PySINDy fit"], rows)


def verdicts(data: Path) -> Table:
    rows: list[Row] = []
    for name, case in [*((name, recording(name)) for name in CASES), *public_cases(data)]:
        took, theory = _fitted(case)
        verdict, error = theory.verdict(), relative_error(theory, case.test)
        formula = "yes" if theory.equation().fits else "no"
        rows.append(
            [
                name,
                error,
                verdict.error,
                "yes" if verdict.trusted else f"no: {verdict.causes[0]}",
                formula,
                theory.simulator,
                took,
            ]
        )
    return Table(
        ["recording", "true error", "expected error", "trusted", "formula", "simulator", "fit (s)"], rows
    )


def with_gaps(u: np.ndarray, seed: int = 0) -> np.ndarray:
    """Without a tenth of the values, three whole rows and one sensor."""
    u = np.where(np.random.default_rng(seed).random(u.shape) < 0.1, np.nan, u)
    u[:, [20, 21, u.shape[1] // 2]] = u[:, :, 17] = np.nan
    return u


def _forecast(
    theory: "laden.Theory", test: np.ndarray, share: float, seed: int, gaps: bool = False, seen: int = 50
) -> tuple[float, float]:
    """From so many noisy rows: the error of the rest, and the share of it within the band."""
    past, truth = with_noise(test, share, seed + 1000)[:, :seen], test[:, seen:]
    found = theory.forecast(with_gaps(past) if gaps else past, truth.shape[1])
    return float(np.linalg.norm(found.mean - truth) / np.linalg.norm(truth)), float(
        np.mean((found.low <= truth) & (truth <= found.high))
    )


def noise(data: Path) -> Table:
    rows: list[Row] = []
    clean = min(_fitted(recording("sine_gordon"))[0] for _ in range(2))
    for name, share, gaps in [*((*pair, False) for pair in _NOISY), ("sine_gordon", 0.01, True)]:
        case = recording(name)
        case = case._replace(train=(with_gaps if gaps else np.asarray)(with_noise(case.train, share)))
        took, theory = _fitted(case)
        peer = None if gaps else sindy_fit(name, case, weak=True, waves=name in _WITH_SINE)[0]
        errors = (
            relative_error(theory, case.test),
            "diverges" if peer == np.inf else peer,
            theory.verdict().error,
        )
        rows.append(
            [
                name + ", with gaps" * gaps,
                f"{share:.0%}",
                *errors,
                _forecast(theory, case.test, share, 0, gaps)[0],
                took / clean,
            ]
        )
    return Table(
        [
            "recording",
            "noise",
            "laden",
            "weak PySINDy",
            "expected error",
            "forecast",
            "fit / clean sine_gordon fit",
        ],
        rows,
    )


def calibration(data: Path) -> Table:
    """Twenty draws of 1% noise on sine-Gordon, and five of 5% on a beam in a window."""
    case, held, within = recording("single"), [], []
    for seed in range(20):
        theory = _fitted(case._replace(train=with_noise(case.train, 0.01, seed)))[1]
        held.append(_forecast(theory, case.test[[seed % 3]], 0.01, seed)[1])
        terms, errors = theory.equation().terms["u_tt"], theory.equation().errors["u_tt"]
        within += [
            abs(terms.get(name, 0) - true) <= 2 * errors.get(name, 0)
            for name, true in (("u_xx", 1), ("sin(u)", -1))
        ]
    beams = [
        _fitted(burst_in_a_window(seed=seed))[1].equation().terms["u_tt"].get("u_xxxx", 0) / -58 - 1
        for seed in range(5)
    ]
    rows: list[Row] = [
        ["true values within the 95% band", float(np.mean(held))],
        ["true coefficients within two standard errors", float(np.mean(within))],
        ["beam in a window: worst relative error of u_xxxx", float(np.abs(beams).max())],
    ]
    return Table(["measure", "value"], rows)


def planes(data: Path) -> Table:
    """A membrane with a lens in its stiffness or its mass, and one with 1% noise."""
    rows: list[Row] = []
    for name, share in (("membrane_lens", 0.0), ("heavy_membrane", 0.0), ("membrane", 0.01)):
        case = recording(name)
        took, theory = _fitted(case._replace(train=with_noise(case.train, share)))
        forecast = _forecast(theory, case.test, share, 0, seen=25) if share else (None, None)
        rows.append([name, share, relative_error(theory, case.test), theory.verdict().error, *forecast, took])
    return Table(
        ["recording", "noise", "error", "expected error", "forecast", "within the band", "fit (s)"], rows
    )
