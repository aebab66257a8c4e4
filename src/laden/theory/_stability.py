"""The stability verdict, from the dispersion relation alone."""

from dataclasses import dataclass

import numpy as np

from laden.theory._model import Model

_HORIZON = 500
"""Growth counts if it is tenfold within this many steps, or within twice the data's length if longer."""
_EXCITED = 1e-2
"""A wavenumber counts as excited from this share of the data's strongest mode."""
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


def stability(model: Model) -> Stability:
    mesh, experience = model.mesh, model.experience
    every = len(mesh.wavenumbers)
    chosen = np.linspace(0, every - 1, min(every, _MOST_WAVENUMBERS)).round().astype(int)
    k = mesh.wavenumbers[chosen]
    omega = model.modes(k).omega
    fastest = omega[np.arange(len(k)), omega.imag.argmax(1)]
    growth = np.maximum(fastest.imag, 0)
    horizon = max(_HORIZON, 2 * int(experience.steps) if experience else 0)
    growing = growth * mesh.dt * horizon > np.log(10)
    spectrum = experience.spectrum[chosen] if experience else np.ones(len(k))
    excited = spectrum >= _EXCITED * spectrum.max()

    # Slow growth of long waves is physics, as on top of a potential's hill. The rest is the scheme's.
    physical = (np.abs(fastest) * mesh.dt < 0.5) & (k * mesh.dx < np.pi / 2) & (k <= 2 * k[excited].max())
    stable = not (growing & ~physical).any()
    message = "The model is stable: no wavenumber of the mesh grows."
    if growing.any():
        worst = growth.argmax()
        facts = (
            f"{growing.sum()} of {len(k)} wavenumbers grow, from k = {k[growing].min():.4g} to "
            f"{k[growing].max():.4g}; the fastest, k = {k[worst]:.4g}, grows tenfold in "
            f"{np.log(10) / (growth[worst] * mesh.dt):.3g} steps"
        )
        if stable:
            message = f"The scheme is stable, but the uniform state {model.rest.round(3)} is not: {facts}."
        else:
            seen = f"{(excited & growing).sum()} of them" if (excited & growing).any() else "none of them"
            message = f"The model is unstable: {facts}. The data excites {seen}. {_remedy(model, k, omega)}"
    return Stability(stable, message, model.rest, k, growth, growing, excited)


def _remedy(model: Model, k: np.ndarray, omega: np.ndarray) -> str:
    mesh, frequency = model.mesh, omega[:, -1].real
    resolved = np.flatnonzero((k * mesh.dx <= np.pi / 2) & (frequency * mesh.dt < np.pi / 2))
    courant = 0.0
    if model.order == 2 and len(resolved) > 1:
        first, last = resolved[[0, -1]]
        speed_squared = (frequency[last] ** 2 - frequency[first] ** 2) / (k[last] ** 2 - k[first] ** 2)
        courant = np.sqrt(max(speed_squared, 0)) * mesh.dt / mesh.dx
    if courant > 0.95:
        return (
            f"Wave speed × Δt/Δx is about {courant:.2f} and must stay below 1: thin the data in space "
            f"(data.stride_x={int(courant / 0.95) + 1}, most accurate with cell=box) or sample it more "
            "often in time."
        )
    other = "triangle" if model.cell.name == "box" else "box"
    return (
        f"Try cell={other}, thinning in space (data.stride_x=2), data that excites these wavenumbers, "
        "or loss.residual=weak if the data is noisy."
    )
