"""Fits of the benchmarks' recordings, each made once per process."""

import warnings
from functools import cache

import pytest

import laden
from benchmarks.recordings import recording, with_noise


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def quietly(*arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", laden.LadenWarning)
        return laden.fit(*arguments, **settings)


@cache
def fitted(name, noise=0.0):
    case = recording(name)
    return quietly(with_noise(case.train, noise) if noise else case.train, **case.steps)


@cache
def fitted_series(name):
    """With the learned L_d as the simulator."""
    case = recording(name)
    return quietly(case.train, **case.steps, series=True)
