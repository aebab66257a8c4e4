"""DEL at single nodes, as a function of the values on the nodes around each.

A periodic wave can be solved for on single cells, since each of them sees the same wave. A solution that
joins two states cannot, and one whose phase turns would meet the gauge terms of a learned L_d there. DEL at a
node has neither trouble. In array shapes, q counts the centres, and d the field's components.
"""

import numpy as np
import torch

from laden.solvers.stencil._scheme import Scheme, stencil_residual


class StencilEquations:
    """A scheme's equation at one node, the centre of its stencil.

    Attributes:
        rows: For each node of the stencil, -1, 0 or 1 for the row before, at or after the centre's.
        t: Each node's time after the centre.
        x: Its distance from the centre along x.
        y: Its distance along y, which is zero on a line.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._derivatives = scheme.derivatives
        vertices = np.array(scheme.cell.offsets)

        # The centre is vertex s of the stencil's cell s, so entry [s, p] locates vertex p of that cell.
        offsets = vertices[None] - vertices[:, None]
        nodes, numbers = np.unique(offsets.reshape(-1, vertices.shape[1]), axis=0, return_inverse=True)
        self._node_numbers = numbers.reshape(offsets.shape[:2])

        self.rows = nodes[:, 0]
        self.t = self.rows * scheme.mesh.dt
        distances = nodes[:, 1:] * scheme.mesh.steps
        self.x = distances[:, 0]
        self.y = distances[:, 1:].sum(1)

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Return DEL (..., d) for the values (..., nodes, d)."""
        stencils = torch.from_numpy(values[..., self._node_numbers, :])
        return stencil_residual(self._derivatives, stencils).numpy()

    def linearised(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return DEL (q, d) and its derivatives (q, d, nodes, d) by the values (q, nodes, d)."""
        count, node_count, d = values.shape
        residual = np.zeros((count, d))
        jacobian = np.zeros((count, d, node_count, d))
        all_vertices = range(len(self._node_numbers))
        for centre, numbers in enumerate(self._node_numbers):
            expansion = self._derivatives.expand(torch.from_numpy(values[:, numbers]))
            residual += expansion.gradient[:, centre].numpy()
            jacobian[:, :, numbers] += expansion.hessian([centre], all_vertices)[:, 0].numpy()
        return residual, jacobian


def turned(u: np.ndarray, angles: np.ndarray | float) -> np.ndarray:
    """Return a complex field (..., 2), given by its two parts, times exp(i·angles). The angles are (...)."""
    angles = np.asarray(angles)[..., None]
    return np.cos(angles) * u + np.sin(angles) * times_i(u)


def times_i(u: np.ndarray) -> np.ndarray:
    """Return i times a complex field (..., 2)."""
    return u[..., ::-1] * [-1, 1]
