"""Absurd counts and sizes are refused with their limit, and names that Hydra's grammar lacks are taken."""

from functools import cache

import pytest
from formulas import DT, DX, integrated

import laden
from laden._atomic import atomic_file
from laden.commands._invocation import Invocation
from laden.evaluation import EnergyDrift
from laden.lagrangians import Wave
from laden.training import FieldDataModule, RolloutLoss

HUGE = 10**9


@cache
def sine_gordon():
    return integrated("u_t^2/2 - u_x^2/2 + cos(u)")


ABSURD = {
    "points of a branch": lambda: sine_gordon().branch(points=HUGE),
    "amplitude of a branch": lambda: sine_gordon().branch(amplitudes=(1, 1e9)),
    "periods": lambda: sine_gordon().travelling_wave().spectrum(periods=10**6),
    "periods of a branch": lambda: sine_gordon().branch(periods=HUGE),
    "travelling wave": lambda: sine_gordon().travelling_wave(amplitude=1e9),
    "height": lambda: sine_gordon().soliton(-1e9),
    "background": lambda: sine_gordon().soliton(1, background=1e9),
    "heights of a branch": lambda: sine_gordon().branch(kind="soliton", heights=(1, 1e9)),
    "state of a front": lambda: sine_gordon().front(0, 1e9),
    "standing wave": lambda: sine_gordon().standing_wave(amplitude=1e6),
    "breather": lambda: sine_gordon().breather(1e-9),
    "branch of breathers": lambda: sine_gordon().branch(kind="breather", frequencies=(0.9, 1e-9)),
    "modes": lambda: sine_gordon().travelling_waves(modes=range(1, HUGE)),
    "mesh": lambda: sine_gordon().on_mesh(dx=1e-9),
    "known mesh": lambda: laden.exact(Wave(DT, DX), HUGE),
    "rollout": lambda: RolloutLoss(steps=HUGE),
    "trajectories": lambda: FieldDataModule(Wave(DT, DX), trajectories=HUGE),
    "window": lambda: FieldDataModule(Wave(DT, DX), trajectories=2, window=(HUGE, 3)),
    "long run": lambda: EnergyDrift(HUGE),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_size_is_refused_with_its_limit(name):
    with pytest.raises(laden.InputError, match="limit of"):
        ABSURD[name]()


def test_an_absurd_speed_and_a_number_for_a_list_are_refused():
    with pytest.raises(laden.InputError, match="Ask for a speed between"):
        sine_gordon().kink(1e9)
    with pytest.raises(laden.InputError, match=r"give a list, such as \[3\]"):
        sine_gordon().travelling_waves(modes=3)


def test_a_failed_write_names_its_cause(tmp_path):
    with pytest.raises(laden.InputError, match="0 written; the disk"), atomic_file(tmp_path / "p.npy"):
        raise OSError("800 requested and 0 written")


@pytest.mark.parametrize(
    ("command", "override", "key", "value"),
    [
        ("predict", "at={λ:0.5,T:2}", "at", {"λ": 0.5, "T": 2}),
        ("train", "+fixed.sin(u)=-1", "fixed", {"sin(u)": -1}),
        ("train", "+bounds.u^3=[null,0]", "bounds", {"u^3": [None, 0]}),
        ("train", "+fixed={'u u_x':1,sin(u):2}", "fixed", {"u u_x": 1, "sin(u)": 2}),
        ("train", "without=[sin(u),u^3]", "without", ["sin(u)", "u^3"]),
    ],
)
def test_a_name_is_taken_as_it_is_printed(command, override, key, value):
    required = ["model=m", "initial=u.npy", "out=o.npy"] if command == "predict" else []
    assert Invocation.parse(command, [*required, override]).settings()[key] == value
