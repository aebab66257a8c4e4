"""The first guess of a breather: a low, wide pulse in which the nonlinearity balances the dispersion."""

from dataclasses import replace

import numpy as np

from laden.analysis._amplitudes import covered_amplitude
from laden.analysis._oscillation_search import OscillationSearch
from laden.analysis._oscillation_series import Oscillation, cosines_of
from laden.analysis._tails import Tail
from laden.solvers.stencil._scheme import Scheme

# The pulse has so many harmonics in space beyond those of its carrier. On a ring of 24 decay lengths, those
# of a sech have fallen to about 1e-4 there.
_HARMONICS_OF_A_SECH = 24

# The height of the pulse that probes the nonlinearity, as a share of the `covered_amplitude`. It is low, so
# that the cubic term outweighs the higher ones.
_PROBE_HEIGHT = 0.1

# The cubic force on that pulse must be at least this share of the linear one. Less is taken for none, as in a
# linear model.
_LEAST_NONLINEARITY = 1e-6

# An overtone counts as no softer than this share of the pulse's own stiffness, so a resonant one stays small.
_SOFTEST_OVERTONE = 0.1


def balanced_pulse(
    search: OscillationSearch, frequency: float, tail: Tail, length: float, sites: np.ndarray | None
) -> Oscillation | None:
    """Return the pulse sech(qx) so tall that nonlinearity balances dispersion, or None if no height does.

    Projected onto the pulse, DEL at the height A is about stiffness·A + cubic·A³, and the guess is its root.
    The cubic term is measured on a low probe together with the mean and the overtones that the probe drives,
    since even powers in the force act only through those.

    The pulse has this `tail`, on a ring of this `length` or with these `sites`.
    """
    scheme = search.scheme
    wavenumber = 2 * np.pi / length
    first_site = 0.0 if sites is None else sites[0]

    def pulse(x: np.ndarray) -> np.ndarray:
        return np.cos(tail.wavenumber * (np.abs(x) + first_site)) / np.cosh(tail.rate * x)

    cosines = cosines_of(pulse, length, _HARMONICS_OF_A_SECH + round(tail.wavenumber / wavenumber), sites)
    at_rest = replace(search.start_from_mode(tail.vector, 0 * cosines, wavenumber, frequency), sites=sites)
    with_pulse = search.start_from_mode(tail.vector, cosines, wavenumber, frequency)
    unit_pulse = with_pulse.coefficients - at_rest.coefficients

    _, jacobian = at_rest.linearised(scheme)
    by_coefficients = jacobian[:, :-1]  # the last column is the derivative by the frequency
    stiffness = unit_pulse.ravel() @ by_coefficients @ unit_pulse.ravel()

    data_amplitude = covered_amplitude(search.system)
    probe_height = _PROBE_HEIGHT * data_amplitude
    bare_probe = replace(at_rest, coefficients=at_rest.coefficients + probe_height * unit_pulse)
    least_stiffness = _SOFTEST_OVERTONE * stiffness / np.sum(unit_pulse**2)
    driven = _driven_harmonics(scheme, bare_probe, by_coefficients, least_stiffness)
    probe = replace(bare_probe, coefficients=bare_probe.coefficients + driven)

    linear_force = probe_height * stiffness
    cubic_force = probe.residual(scheme) @ unit_pulse.ravel() - linear_force
    # The forces balance only if they oppose each other. The comparison is negated so that NaN fails it.
    if not cubic_force / linear_force < -_LEAST_NONLINEARITY:
        return None

    # The pulse is this many times as tall as the probe. What it drives grows with the square of that.
    factor = np.sqrt(-linear_force / cubic_force)
    height = factor * _PROBE_HEIGHT * data_amplitude
    return replace(at_rest, coefficients=at_rest.coefficients + height * unit_pulse + factor**2 * driven)


def _driven_harmonics(
    scheme: Scheme, pulse: Oscillation, jacobian: np.ndarray, least_stiffness: float
) -> np.ndarray:
    """Return the coefficients of the mean and the overtones in time that a low pulse drives.

    They are one Newton step from the pulse, without its part in the fundamental.

    Args:
        scheme: The equations.
        pulse: The pulse, which has only the fundamental in time.
        jacobian: The derivatives of DEL's harmonics by the coefficients, at the state of rest.
        least_stiffness: A ridge of this size damps the step along any softer direction.
    """
    ridge = least_stiffness**2 * np.eye(len(jacobian))
    correction = np.linalg.solve(jacobian.T @ jacobian + ridge, jacobian.T @ pulse.residual(scheme))
    correction = correction.reshape(pulse.coefficients.shape)
    correction[:, 1] = 0
    return -correction
