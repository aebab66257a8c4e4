"""Do verdicts hold? `python -m benchmarks.cases.calibration [COUNT] [--figure FILE]`

Each recording is drawn at random from the matrix, with one to thirty modes and one to three trajectories.
Some obey a law outside laden's class. The model then predicts a new start, which has two modes more.
After the first 200 come rings whose seam is quiet, and windows of laws of first order in time.
"""

import argparse
import sys
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import laden
from benchmarks.cases import hard_draws, matrix
from benchmarks.cases.grading import error_of, is_silently_wrong

_PLANES, _OUTSIDE = 0.05, 0.15
"""The shares of the draws that are planes, which take ten times as long, and that lie outside the class."""
_MATRIX_DRAWS = 200
_MOST_MODES, _ENOUGH_MODES = 30, 3
OUTSIDE = {
    "kirchhoff": lambda u, u_t, u_xx: -0.3 * np.mean(u * u_xx, -1, keepdims=True) * u_xx,
    "follower": lambda u, u_t, u_xx: 0.2 * np.tanh(u) * u_xx,
    "coupled loss": lambda u, u_t, u_xx: -0.3 * np.mean(u**2, -1, keepdims=True) * u_t,
}
"""Further accelerations: a tension and a loss that depend on the whole row, and a force with no potential."""


class Draw(NamedTuple):
    choices: matrix.Choices
    trajectories: int
    modes: int
    outside: str

    @property
    def deserves_trust(self):
        return not self.outside and self.modes >= _ENOUGH_MODES

    def __str__(self):
        return f"{'-'.join(self.choices)}, {self.trajectories} × {self.modes} modes {self.outside}"


def drawn(seed):
    """The number of modes is uniform in its logarithm."""
    random = np.random.default_rng([seed, 29])
    shape, is_outside = "plane" if random.random() < _PLANES else "line", random.random() < _OUTSIDE
    every = filter(matrix.is_variational, map(matrix.Choices._make, product(*matrix.OPTIONS)))
    every = [
        own for own in every if own.shape == shape and not (is_outside and own.law in matrix.FIRST_ORDER)
    ]
    choices, modes = every[random.integers(len(every))], int((_MOST_MODES + 1) ** random.random())
    return Draw(choices, int(random.integers(1, 4)), modes, str(random.choice([*OUTSIDE])) * is_outside)


class Result(NamedTuple):
    """`misses` are the errors of the true coefficients, in standard errors, if the equation fits."""

    description: str
    deserves_trust: bool
    error: float
    said: float
    causes: tuple[str, ...]
    trusted: bool
    formula: str
    false_terms: list[str]
    misses: list[float]
    warns_at_an_end: bool

    @property
    def fault(self):
        if self.trusted and not self.warns_at_an_end and is_silently_wrong(self.error, self.said):
            return "silently wrong"
        return "false term" if self.false_terms else "no trust" * (self.deserves_trust and not self.trusted)


def _false_terms(terms, truth, is_medium):
    """A medium multiplies the derivatives by functions of space.

    Outside the class any formula lacks a term.
    """
    return [
        term
        for term in terms
        if term not in truth and not (is_medium and "(x" in term and "_" in term.split()[-1])
    ]


def _judged(
    case, description, truth, deserves_trust=False, is_medium=False, is_outside=False, may_warn=False
):
    """With `may_warn`, a prediction that warns at an end is not silent, since no recording shows that end."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", laden.LadenWarning)
        theory = laden.fit(case.train, **case.keywords)
        error = error_of(theory, case)
    verdict = theory.verdict()
    equation = theory.equation()
    terms = next(iter(equation.terms.values())) if equation.fits else {}
    misses = []
    if not (is_medium or is_outside):
        errors = next(iter(equation.errors.values()), {})
        misses = [abs(terms[term] - truth[term]) / errors[term] for term in truth.keys() & terms.keys()]
    return Result(
        description,
        deserves_trust,
        error,
        verdict.error,
        verdict.causes,
        verdict.trusted,
        equation.formula,
        _false_terms(terms, truth, is_medium),
        misses,
        warns_at_an_end=may_warn
        and any("may be wrong: it reaches the" in str(warning.message) for warning in caught),
    )


def result(seed):
    if seed >= _MATRIX_DRAWS:
        case, description = hard_draws.KINDS[seed % len(hard_draws.KINDS)](seed)
        return _judged(case, description, case.truth, may_warn=True)
    draw = drawn(seed)
    case = matrix.case_of(draw.choices, seed, draw.trajectories, draw.modes, OUTSIDE.get(draw.outside))
    truth = matrix.true_terms(draw.choices)
    return _judged(case, str(draw), truth, draw.deserves_trust, draw.choices.medium == "medium", draw.outside)


def plot(results, path):
    """The true error against the expected one, and how often the error bars cover the truth."""
    from matplotlib.figure import Figure
    from scipy.special import erf

    figure = Figure((7, 3.6), layout="constrained")
    errors, bars = figure.subplots(1, 2)
    for trusted, style, label in ((True, "o", "trusted"), (False, "x", "not trusted")):
        own = np.clip([(one.said, one.error) for one in results if one.trusted == trusted], 1e-12, 10)
        errors.loglog(*own.T, style, markersize=3, label=label)
    # The bound is level up to the expected error 1e-7, and then rises, so it needs a point at that corner.
    line = np.array([1e-12, 1e-7, 10])
    errors.loglog(line, line, "k-", linewidth=0.7, label="as expected")
    errors.loglog(line, np.maximum(10 * line, 1e-6), "k:", linewidth=0.7, label="bound of the claim")
    errors.set(xlabel="expected error", ylabel="error from a new start", ylim=(5e-13, 20))
    errors.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    widths, misses = np.linspace(0, 4, 200), np.concatenate([one.misses for one in results])
    bars.plot(widths, (misses[:, None] <= widths).mean(0), label="found")
    bars.plot(widths, erf(widths / 2**0.5), "k--", linewidth=0.7, label="claimed")
    bars.set(xlabel="standard errors", ylabel="share of true coefficients within")
    bars.legend()
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.cases.calibration", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=_MATRIX_DRAWS + 20)
    parser.add_argument("--figure", help="where to save the calibration plot")
    options, results = parser.parse_args(), []
    for seed, found in enumerate(
        Parallel(-1, return_as="generator")(map(delayed(result), range(options.count)))
    ):
        figures = f"error {found.error:.0e}, said {found.said:.0e} {list(found.causes)}"
        print(
            f"{seed:3} {found.fault or 'ok':14} {found.description}: {figures}, {found.formula[:90]}",
            flush=True,
        )
        results.append(found)
    faults, deserving = [own.fault for own in results], [own for own in results if own.deserves_trust]
    misses = np.concatenate([own.misses for own in results])
    print(
        f"{faults.count('silently wrong')} of {sum(own.trusted for own in results)} trusted models are "
        "silently wrong."
    )
    print(f"{sum(bool(own.false_terms) for own in results)} equations that fit have a false term.")
    print(f"{sum(own.trusted for own in deserving)} of {len(deserving)} models that deserve trust get it.")
    print(f"{np.mean(misses <= 2):.0%} of {len(misses)} true coefficients lie within two standard errors.")
    if options.figure:
        plot(results, options.figure)
    return int("silently wrong" in faults or "false term" in faults)


if __name__ == "__main__":
    sys.exit(main())
