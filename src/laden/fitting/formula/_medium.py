"""The medium of a formula: the functions by which its coefficients vary, and its masses across a jump."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage
import torch

from laden.equation._profiles import Breaks
from laden.equation._term import Model, Term
from laden.equation._term_kinds import is_drive
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._derivatives import in_medium

# Masses that differ by less than this share count as equal. With a smaller one, the error of a fit would pass
# for a step or for a point mass.
EQUAL_MASS_SHARE = 0.02
# The mass around a node is the median over so many nodes. A median keeps a step sharp, and ignores a point
# mass that covers less than half of them.
_MEDIAN_NODES = 15


@dataclass(frozen=True, eq=False)
class Medium:
    """How a formula's coefficients vary in space, for another model to take over.

    Attributes:
        shapes: The varying part (count, *space) of each coefficient of the action, with the peak 1.
        frictions: Each varying coefficient (count, *space) of Rayleigh's function, with the peak 1.
        breaks: The places near which the formula does not hold.
    """

    shapes: np.ndarray
    frictions: np.ndarray
    breaks: Breaks

    @property
    def shapes_the_action(self) -> bool:
        return bool(len(self.shapes) or self.breaks.sites)


def _with_unit_peaks(functions: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Return the functions (count, *shape) that are not zero, each over its largest size."""
    scaled = [values / np.abs(values).max() for values in functions if values.any()]
    return np.reshape(scaled, (len(scaled), *shape))


def medium_of(model: Model) -> Medium | None:
    """Return a model's medium, or None if it is uniform. The shape of a drive is no medium."""
    variations: dict[Term, Any] = defaultdict(float)
    for term, coefficient in zip(model.terms, model.coefficients, strict=True):
        if term.profile and not is_drive(term.expression):
            variations[term.uniform] += coefficient * model.profiles[term.profile]
    if not (variations or model.breaks.sites):
        return None

    shapes = []
    frictions = []
    for term, variation in variations.items():
        if term.is_loss:
            # A fitted loss may dip below zero, where it would add energy.
            frictions.append(np.maximum(variation + model.coefficients_of([term]), 0))
        else:
            shapes.append(variation - variation.mean())
    space = model.profiles.shape[1:]
    return Medium(_with_unit_peaks(shapes, space), _with_unit_peaks(frictions, space), model.breaks)


def mass_across_jumps(system: DiscreteSystem, model: Model) -> np.ndarray | None:
    """Return an L_d's mass at each node, up to a factor, if it has a medium in which a model has breaks.

    The mass is that of the first field at rest. A law of first order in time has none.
    """
    if system.order == 1 or not (model.breaks.sites and in_medium(system.lagrangian)):
        return None
    cell = system.cell
    nodes = np.arange(system.mesh.points)
    cells_at_rest = np.tile(system.rest, (len(nodes), cell.size, 1))
    expansion = system.derivatives.expand(torch.from_numpy(cells_at_rest), nodes)
    # The second derivatives of L_d across the cell's two rows, as (nodes, lower, d, upper, d). Gradients in
    # space drop out of their sum over the vertices.
    hessian = expansion.hessian(cell.earlier_vertices, cell.later_vertices)
    return hessian[:, :, 0, :, 0].sum((1, 2)).numpy()


def surrounding_mass(mass: np.ndarray) -> np.ndarray:
    """Return the mass around each node of a line, which keeps its steps and leaves out its point masses."""
    return scipy.ndimage.median_filter(mass, _MEDIAN_NODES)


def stepped_mass(system: DiscreteSystem, model: Model) -> np.ndarray | None:
    """Return an L_d's mass at each node over its mean, or None if the mass has no steps.

    A formula is fitted on each side of a jump, to unit mass. Only a model that spans the jump knows how
    the masses compare.
    """
    mass = mass_across_jumps(system, model)
    if mass is None:
        return None
    mass = surrounding_mass(mass)
    if np.ptp(mass) > EQUAL_MASS_SHARE * np.abs(mass).max():
        return mass / mass.mean()
    return None
