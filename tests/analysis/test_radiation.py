"""What a breather sheds, against a direct simulation, and the status that it earns."""

import numpy as np
import pytest
from learned import learned
from tiers import further, slow

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")


def shed_by_simulation(breather, frequency):
    """The wave that leaves a breather of φ⁴ on a line so long that nothing returns, over its height."""
    dx, dt, duration = 0.1, 0.04, 200.0
    x = dx * np.arange(-2400, 2400)
    near = np.abs(x) < 14
    well = np.round(breather.field(0.0, 14.0))
    u = np.full(x.shape, well)
    u[near] = breather.field(0.0, x[near])
    u = well + (u - well) * np.exp(-((x / 11) ** 8))
    velocity = np.zeros_like(u)
    probe = []
    for _ in range(round(duration / dt)):
        u += dt / 2 * velocity
        velocity += dt * ((np.roll(u, 1) - 2 * u + np.roll(u, -1)) / dx**2 + u - u**3)
        u += dt / 2 * velocity
        probe.append(u[2400 + 250] - well)

    # The first half holds what the start has stirred up. The wave is the largest tone above the first
    # overtone.
    late = np.array(probe[len(probe) // 2 :])
    window = np.hanning(len(late))
    tones = 2 * np.abs(np.fft.rfft(late * window, 8 * len(late))) / window.sum()
    frequencies = 2 * np.pi * np.fft.rfftfreq(8 * len(late), dt)
    return tones[frequencies > 1.8 * frequency].max() / breather.height


@pytest.mark.parametrize("model", ["formula", slow("density")])
@pytest.mark.parametrize("frequency", [1.1, 1.25])
def test_the_double_wells_breather_sheds_what_a_simulation_does(model, frequency):
    breather = learned("double_well", model).breather(frequency)
    simulated = shed_by_simulation(breather, frequency)
    assert (breather.status, breather.radiation_is_bound) == ("resonant", False)
    assert simulated / 2 < breather.radiation < 2 * simulated


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_noise_does_not_verify_a_breather_that_radiates(noise):
    breather = learned("double_well", noise=noise).breather(1.1)
    assert breather.status != "verified"
    assert breather.radiation > shed_by_simulation(breather, 1.1) / 2


@pytest.mark.parametrize(
    ("model", "noise"), [("formula", 0), ("formula", 0.01), slow("density", 0), further("density", 0.01)]
)
def test_sine_gordons_breather_has_a_small_bound(model, noise):
    breather = learned("sine_gordon", model, noise).breather(0.8)
    assert (breather.status, breather.radiation_is_bound) == ("verified", True)
    assert breather.radiation <= 1e-3
