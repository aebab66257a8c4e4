"""What the small waves v·exp(i(kx - ωt)) on a uniform state tell about a model's nonlinear solutions.

A periodic solution grows out of one such wave. The tails of a localised one are in `_tails`.
"""

from collections.abc import Sequence

import numpy as np

from laden._checks import checked_integer
from laden._errors import InputError
from laden.grid._mesh import Mesh
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._linear import Modes

# The values of k·Δx at which small waves are scanned, from waves of thousands of nodes to those of four. They
# are spaced geometrically, since the scale that matters is not known beforehand.
SCANNED_PHASES = np.geomspace(1e-3, np.pi / 2, 120)

# A component ties with the largest if it has this share of its size. The first of them is then taken, so that
# rounding does not choose between equal ones, such as the two parts of a complex wave.
_TIED_COMPONENT = 0.99

# A direction in which the data's patches vary by less than this share of the most counts as varying by that
# much. It is the square of a good network's misfit, by which its own modes stray from the data's.
_LEAST_VARIANCE_SHARE = 1e-8


def wave_vector(mesh: Mesh, mode: int | Sequence[int]) -> np.ndarray:
    """Return the wavevector (dimensions) with `mode` periods along x, or in a plane along x and y."""
    if isinstance(mode, Sequence) and not isinstance(mode, str):
        periods = [checked_integer("mode", count, -mesh.points) for count in mode]
    else:
        periods = [0] * mesh.dimensions
        periods[0] = checked_integer("mode", mode)

    if len(periods) != mesh.dimensions or not any(periods):
        raise InputError(
            f"mode is {mode!r}; give the number of periods, or in a plane one for x and one for y."
        )
    if (2 * np.abs(periods) >= mesh.shape).any():
        most = (min(mesh.shape) - 1) // 2
        raise InputError(f"mode is {mode}, more periods than the mesh can carry; set it to {most} or less.")
    return 2 * np.pi * np.array(periods) / [axis.length for axis in mesh.axes]


def dispersion_branch_count(system: DiscreteSystem) -> int:
    """Return the number of branches that the dispersion relation has in each direction."""
    if system.order == 1:
        # At first order in time, the other half are the parasitic modes of a scheme on three rows.
        return max(system.components // 2, 1)
    return system.components


def has_stray_branches(system: DiscreteSystem) -> bool:
    """Return whether the parasitic modes of a model of first order in time may lie at any frequency.

    A scheme on three rows has twice the modes of such an equation. Those that were built for it keep the
    others near π/Δt. A network's L_d is only made to hold the data's modes, and the rest fall where they may.
    """
    is_first_order_pair = system.law.paired and system.summary is not None
    return is_first_order_pair and system.kind == "network" and not system.is_neural_density


def _distances_from_data(system: DiscreteSystem, wave_vectors: np.ndarray, modes: Modes) -> np.ndarray:
    """Return how unlike the data each mode (K, 2d) is, by its Mahalanobis length among the data's patches."""
    assert system.summary is not None
    patches = system.summary.patches
    variances, shapes = np.linalg.eigh(np.cov(patches.reshape(len(patches), -1), rowvar=False))
    whitening = shapes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE_SHARE * variances.max()))

    nodes = np.indices(patches.shape[1:-1]).reshape(1 + system.mesh.dimensions, -1)
    in_space = (wave_vectors.reshape(len(modes.omega), -1) * system.mesh.steps) @ nodes[1:]
    phases = in_space[:, None] - modes.omega[..., None] * system.mesh.dt * (nodes[0] - 1)
    waves = (np.exp(1j * phases)[..., None] * modes.vectors[:, :, None]).reshape(*modes.omega.shape, -1)
    return np.linalg.norm(waves @ whitening, axis=-1) / np.linalg.norm(waves, axis=-1)


def ordered_modes(system: DiscreteSystem, wave_vectors: np.ndarray) -> Modes:
    """Return a model's 2d small waves with the physical ones in the middle, each kind sorted by Re ω.

    Those to the right of the very middle travel forwards.
    """
    modes = system.modes(wave_vectors)
    if not has_stray_branches(system):
        return modes
    d = system.components
    nearest_first = _distances_from_data(system, wave_vectors, modes).argsort(1)
    # The modes are sorted by Re ω already, so their numbers are too.
    physical = np.sort(nearest_first[:, :d])
    parasitic = np.sort(nearest_first[:, d:])
    order = np.hstack([parasitic[:, : d // 2], physical, parasitic[:, d // 2 :]])
    rows = np.arange(len(order))[:, None]
    return Modes(modes.omega[rows, order], modes.vectors[rows, order])


def leading_component(vector: np.ndarray) -> int:
    """Return the index of a mode's largest component, in which its amplitude and its phase are measured."""
    sizes = np.abs(vector)
    return int(np.argmax(sizes >= _TIED_COMPONENT * sizes.max()))


def lowest_frequency(system: DiscreteSystem) -> float:
    """Return the least angular frequency of small uniform oscillations about the state of rest."""
    uniform = np.zeros((1, system.mesh.dimensions))
    return float(np.abs(system.modes(uniform).omega).min())
