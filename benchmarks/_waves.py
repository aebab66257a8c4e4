"""The time that a spectrum, a branch and each structure take, beside the fit of their model."""

from functools import partial
from pathlib import Path

import laden
from benchmarks._cases import seconds
from benchmarks._speed import HEADER, ratio
from benchmarks.recordings import recording
from laden.lagrangians import Formula
from laden.records._tables import Table


def waves(data: Path) -> Table:
    """On the formulas that are learned from clean recordings of sine-Gordon and of Schrödinger."""
    case = recording("sine_gordon")
    clean, theory = seconds(fit := partial(laden.fit, case.train, **case.steps), 3), fit()
    pair = "v u_t - u v_t - (u_x^2 + v_x^2)/2 + (u^2 + v^2)^2/2"
    envelopes = laden.simulate(
        Formula(0.02, 0.15625, pair), 128, 150, trajectories=2, amplitude=0.5, accurate=True
    )
    schroedinger = laden.fit(envelopes, 0.02, 0.15625)
    work = {
        "a complex field's soliton with its spectrum": lambda: schroedinger.soliton(frequency=0.3).spectrum(),
        "a wave's spectrum on the endless line": theory.travelling_wave(3, 1.5).spectrum,
        "a branch of thirty waves with their stability": partial(theory.branch, 3, (0.1, 2.0)),
        "a kink": theory.kink,
        "its spectrum": theory.kink().spectrum,
        "a breather": theory.breather,
        "its Floquet spectrum": theory.breather().spectrum,
        "a standing wave": theory.standing_wave,
        "its Floquet spectrum on the endless line": theory.standing_wave().spectrum,
    }
    return Table(
        HEADER, [ratio(f"{name} / the clean fit", seconds(own, 2), clean, "") for name, own in work.items()]
    )
