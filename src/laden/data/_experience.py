"""Summarise the training data for the model to carry."""

import numpy as np
import scipy.fft

from laden.data._dataset import Dataset
from laden.data._sampling import Sampler
from laden.theory._experience import Experience, extremes
from laden.variational._mesh import Mesh

_PATCHES = 1000


def _power(u: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The squared size of u (T, X, d) at each of `mesh.wavenumbers`, summed over time and components."""
    if mesh.boundary == "periodic":
        modes = scipy.fft.rfft(u, axis=1)
    elif mesh.boundary == "dirichlet":
        ramp = np.linspace(u[:, 0], u[:, -1], mesh.points, axis=1)
        modes = scipy.fft.dst((u - ramp)[:, 1:-1], 1, axis=1)
    else:
        modes = scipy.fft.dct(u, 1 if mesh.boundary == "neumann" else 2, axis=1)
    return (np.abs(modes) ** 2).sum((0, 2))


def summarise(dataset: Dataset, sampler: Sampler, random: np.random.Generator) -> Experience:
    values, mesh = sampler.values.numpy(), dataset.mesh
    mean = values.mean(0)
    bounds = np.array([extremes(u) for u in dataset.train])
    on_mesh = [u for u in dataset.train if u.shape[1] == mesh.points]
    power = sum(_power(u - mean, mesh) for u in on_mesh) / sum(map(len, on_mesh))
    return Experience(
        bounds=np.stack([bounds[:, 0].min(0), bounds[:, 1].max(0)]),
        mean=mean,
        spread=values.std(0),
        spectrum=np.sqrt(power) / mesh.points,
        steps=np.array(dataset.steps),
        patches=sampler.patches(sampler.choose(_PATCHES, random))[0].numpy(),
    )
