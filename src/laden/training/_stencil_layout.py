"""How the stencils of a batch give a residual, and the block of second derivatives that ℓ_reg watches.

A stencil is m cells of n entries. For an L_d those are the cells that hold a node, and their vertices. For a
density they are the probes near a node, and the jets at each.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from laden.data._dataset import Dataset
from laden.grid._cell import Cell
from laden.lagrangians._density_formula import DensityFormula
from laden.lagrangians._jet_density import Probes, probes_for
from laden.simulators._discrete import DiscreteSystem

# The field's typical wave turns by so many radians from a node to a probe. The central differences then err
# by about 1e-8 through truncation, and second differences by no more through rounding. float32 has half the
# digits, and the best balance leaves about 2e-4 of each error.
_PROBE_RADIANS = {torch.float64: 3e-4, torch.float32: 3e-2}

# A probe lies within this share of a step from its node. A field that hardly varies along some axis would
# otherwise put its probes further apart than the nodes are.
_MOST_STEPS_TO_PROBE = 0.1

# The first two jets of a density.
_FIELD = 0
_RATE = 1


@dataclass(frozen=True, eq=False)
class StencilLayout:
    """The meaning of a stencil's entries.

    Attributes:
        weights: The weight (m, n) in the residual of each cell's derivative by each of its entries.
        lower: The entries that are the rows of the coupling. For an L_d they lie in the earlier row.
        upper: The entries that are its columns. For an L_d they lie in the later row.
        probes: A density's probes, or None for an L_d.
    """

    weights: Tensor
    lower: tuple[int, ...]
    upper: tuple[int, ...]
    probes: Probes | None = None

    @staticmethod
    def of(form: DiscreteSystem, dataset: Dataset, dtype: torch.dtype) -> "StencilLayout":
        """Return the layout for a system's Lagrangian on this data, when it is trained in this precision."""
        if isinstance(form.lagrangian, DensityFormula):
            return _layout_of_density(form.lagrangian, form, dataset, dtype)
        return _layout_of_cell(form.cell)


def _layout_of_cell(cell: Cell) -> StencilLayout:
    # The node is vertex s of its stencil's cell s.
    weights = torch.eye(cell.size, dtype=torch.float64)
    return StencilLayout(weights, cell.earlier_vertices, cell.later_vertices)


def _layout_of_density(
    formula: DensityFormula, form: DiscreteSystem, dataset: Dataset, dtype: torch.dtype
) -> StencilLayout:
    """Return the layout whose coupling is the density's mass, or for a pair of first order its Ω."""
    radians_per_step = np.array([spectrum.typical for spectrum in dataset.spectra])
    steps_to_probe = np.minimum(_PROBE_RADIANS[dtype] / radians_per_step, _MOST_STEPS_TO_PROBE)
    spacings = steps_to_probe * [form.mesh.dt, *form.mesh.steps]
    probes = probes_for(formula._jets, form.law.flux, spacings.tolist())
    lower = _FIELD if form.law.paired else _RATE
    return StencilLayout(torch.from_numpy(probes.weights), (lower,), (_RATE,), probes)
