"""Whether a model lets small disturbances grow."""

from dataclasses import dataclass

import numpy as np

from laden.systems._system import DiscreteSystem
from laden.variational._derivatives import in_medium
from laden.variational._mesh import Mesh
from laden.variational._tangent import Tangent

_HORIZON = 500
"""Growth counts if it is tenfold within this many steps, or within twice the data's length if longer."""
_MOST_WAVENUMBERS = 513


@dataclass(frozen=True)
class Stability:
    """Growth of small disturbances of the uniform `state`, at the mesh's wavenumbers."""

    stable: bool
    message: str
    state: np.ndarray
    wavenumbers: np.ndarray
    growth: np.ndarray
    """Im ω of the fastest mode at each wavenumber."""
    growing: np.ndarray
    excited: np.ndarray

    def __str__(self) -> str:
        return self.message


def mesh_wavenumbers(mesh: Mesh, most: int) -> np.ndarray:
    """Up to about `most` of them, (K, dimensions)."""
    count, each = round(most ** (1 / mesh.dimensions)), [axis.wavenumbers for axis in mesh.axes]
    each = [k[np.linspace(0, len(k) - 1, min(len(k), count)).round().astype(int)] for k in each]
    each[1:] = [np.union1d(-k[::2], k) for k in each[1:]]
    return np.stack(np.meshgrid(*each, indexing="ij"), -1).reshape(-1, mesh.dimensions)


def _row_growth(system: DiscreteSystem, steps: int, band: float) -> float:
    """The growth per step of a random disturbance of a whole line, unless it is slow and smooth like physics.

    Fourier modes do not tell this for a medium, nor for ends that are not mirrors.
    """
    system = system if in_medium(system.lagrangian) else system.on([min(system.mesh.points, 48)])
    row = np.tile(system.rest, (1, system.mesh.points, 1))
    stepper, random = system.stepper(row), np.random.default_rng(0)
    interval = stepper.scheme.interval(row, row, keep=True)
    tangent = Tangent(stepper, interval, *random.standard_normal((2, stepper.system.size, 1)))
    try:
        step = tangent.stepping(interval)
    except np.linalg.LinAlgError:
        return np.inf
    sizes: list[float] = []
    while len(sizes) < 2 * steps and (len(sizes) < 8 or sizes[-1] < 1e30):
        sizes.append(float(np.linalg.norm(step(None))))
    _, second, _, last = (part.max() for part in np.array_split(np.array(sizes), 4))
    later, size = tangent.later.reshape(-1, system.components), np.linalg.norm(tangent.later)
    smooth = np.linalg.norm(np.diff(later, axis=0)) < band * size
    return (
        0.0
        if smooth and np.linalg.norm(tangent.later - tangent.earlier) < size / 2
        else 2 * np.log(last / second) / len(sizes)
    )


def stability(system: DiscreteSystem, most: int = _MOST_WAVENUMBERS) -> Stability:
    mesh, summary = system.mesh, system.summary
    vectors = mesh_wavenumbers(mesh, most)
    omega, k, phases = system.modes(vectors).omega, np.linalg.norm(vectors, axis=1), vectors * mesh.steps
    fastest = omega[np.arange(len(k)), omega.imag.argmax(1)]
    growth = np.maximum(fastest.imag, 0)
    horizon = max(_HORIZON, 2 * int(summary.steps) if summary else 0)
    growing = growth * mesh.dt * horizon > np.log(10)
    excited = summary.excited(phases) if summary else np.ones(len(k), bool)

    # Slow growth of long waves is physics, as on top of a potential's hill. The rest is the scheme's.
    band = 2 * k[excited].max(initial=0)
    physical = (np.abs(fastest) * mesh.dt < 0.5) & (np.abs(phases).max(1) < np.pi / 2) & (k <= band)
    stable = not (growing & ~physical).any()
    message = "The model is stable: no wavenumber of the mesh grows."
    if in_medium(system.lagrangian):
        stable, growing, message = (
            True,
            growing & False,
            "The model is stable: no disturbance of the whole row grows.",
        )
    if growing.any():
        worst = growth.argmax()
        facts = (
            f"{growing.sum()} of {len(k)} wavenumbers grow, from k = {k[growing].min():.4g} to "
            f"{k[growing].max():.4g}; the fastest, k = {k[worst]:.4g}, grows tenfold in "
            f"{np.log(10) / (growth[worst] * mesh.dt):.3g} steps"
        )
        if stable:
            message = f"The scheme is stable, but the uniform state {system.rest.round(3)} is not: {facts}."
        else:
            seen = f"{(excited & growing).sum()} of them" if (excited & growing).any() else "none of them"
            message = f"The model is unstable: {facts}. The data excites {seen}. {_remedy(system, k, omega)}"
    if (
        stable
        and mesh.dimensions == 1
        and (in_medium(system.lagrangian) or any(end.degree for end in mesh.ends))
    ):
        rate = _row_growth(system, min(horizon, 1000), min(band * mesh.dx, 1.0))
        if not rate * min(horizon, 1000) <= np.log(4):
            stable = False
            message = (
                "The model is unstable: a disturbance of the whole row grows tenfold in "
                f"{np.log(10) / rate:.3g} "
                "steps. Try cell_width=2, or check the ends."
            )
    return Stability(
        stable, message, system.rest, vectors if mesh.dimensions > 1 else k, growth, growing, excited
    )


def _remedy(system: DiscreteSystem, k: np.ndarray, omega: np.ndarray) -> str:
    if system.cell.width > 1 or system.mesh.dimensions > 1:
        return "Try another cell_width, or data that excites these wavenumbers."
    mesh, frequency = system.mesh, omega[:, -1].real
    resolved = np.flatnonzero((k * mesh.dx <= np.pi / 2) & (frequency * mesh.dt < np.pi / 2))
    courant = 0.0
    if system.order == 2 and len(resolved) > 1:
        first, last = resolved[[0, -1]]
        speed_squared = (frequency[last] ** 2 - frequency[first] ** 2) / (k[last] ** 2 - k[first] ** 2)
        courant = np.sqrt(max(speed_squared, 0)) * mesh.dt / mesh.dx
    if courant > 0.95:
        return (
            f"Wave speed × Δt/Δx is about {courant:.2f} and must stay below 1: try cell=wide, thin the "
            "data in space "
            f"(data.stride_x={int(courant / 0.95) + 1}, most accurate with cell=box) or sample it more "
            "often in time."
        )
    return (
        "Try cell=wide, thinning in space (data.stride_x=2), data that excites these wavenumbers, "
        "or loss.residual=weak if the data is noisy."
    )
