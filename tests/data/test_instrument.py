import numpy as np
import pytest
import scipy.signal

from laden.data._instrument import Instrument, spectrum_in_time

T, X = np.meshgrid(np.arange(600), np.arange(80), indexing="ij")
FIELD = (np.cos(0.2 * X - 0.1 * T) + np.cos(0.13 * X + 0.07 * T))[..., None]
FILTER = scipy.signal.butter(4, 0.3)
KNOWN = np.ones(FIELD.shape, bool)


def white(seed, shape=FIELD.shape):
    return np.random.default_rng(seed).standard_normal(shape)


def filtered(seed):
    noise = scipy.signal.lfilter(*FILTER, white(seed), 0)
    return noise / noise.std()


@pytest.mark.parametrize("seed", range(3))
def test_filtered_noise_gets_its_size_and_the_filters_spectrum(seed):
    found = Instrument.of([FIELD + 0.02 * filtered(seed)])
    response = np.abs(scipy.signal.freqz(*FILTER, np.pi * (np.arange(100) + 0.5) / 100)[1]) ** 2
    assert found.noise == pytest.approx(0.02, rel=0.1)
    assert np.abs(found.colour - response / response.mean()).mean() < 0.25
    (dosed,) = found.with_more_noise([FIELD])
    assert np.abs(spectrum_in_time(np.asarray(dosed - FIELD)) - found.colour).mean() < 0.25


def test_short_waves_are_not_noise():
    random = np.random.default_rng(0)
    short = sum(
        np.cos(k * X - 0.8 * np.sin(k / 2) * T + random.uniform(0, 7)) for k in np.linspace(2, 3.1, 15)
    )
    assert Instrument.of([FIELD + 0.01 * short[..., None]]).colour is None


def test_white_noise_has_a_size_for_each_sensor_only_if_they_differ():
    sizes = np.where(np.arange(80) % 3, 1, 3)[:, None]
    np.testing.assert_allclose(Instrument.of([FIELD + 0.01 * sizes * white(0)]).sizes, sizes, rtol=0.3)
    alike = Instrument.of([FIELD + 0.01 * white(0)])
    assert alike.colour is None
    assert (alike.sizes == 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_gains_and_zeros_are_recovered(seed):
    gains, zeros = 1 + 0.03 * white(seed + 10, (80, 1)), 0.05 * white(seed + 20, (80, 1))
    recorded = gains * FIELD + zeros + 0.02 * filtered(seed)
    found = Instrument(np.ones(1)).calibrated(recorded, FIELD, KNOWN)
    assert (found.gains - gains).std() < 0.005
    assert (found.zeros - zeros).std() < 0.003
    assert (found.corrected(recorded) - gains.mean() * FIELD).std() < 0.021


@pytest.mark.parametrize("left", [0.1 * filtered(0), 0.1 * white(1), 0.1 * np.sin(X / 10)[..., None] * FIELD])
def test_neither_noise_nor_a_smooth_error_passes_for_gains(left):
    assert not Instrument(np.ones(1)).calibrated(FIELD + left, FIELD, KNOWN).is_calibrated
