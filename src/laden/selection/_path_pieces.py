"""Fitted trajectories, cut into pieces that a simulator predicts from their first rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from laden._errors import ConvergenceError
from laden.data._parameters import ParameterValues
from laden.fitting._observations import Paths
from laden.fitting._segments import predictions
from laden.simulators._discrete import DiscreteSystem

# A simulator follows a fitted trajectory in up to so many pieces, each of at least so many rows. Long pieces
# magnify the error of their start, and very short ones would hide the simulator's own error.
_MOST_PIECES = 4
_LEAST_ROWS_IN_A_PIECE = 15


class PathPieces(NamedTuple):
    """Fitted trajectories in pieces (rows, *space, d), with the inputs and the parameters of each."""

    u: list[np.ndarray]
    inputs: list[np.ndarray] | None
    parameters: list[ParameterValues]

    @staticmethod
    def of(paths: Paths) -> "PathPieces":
        u = paths.u  # (trajectories, rows, *space, d)
        piece_count = int(np.clip(u.shape[1] // _LEAST_ROWS_IN_A_PIECE, 1, _MOST_PIECES))
        piece_rows = u.shape[1] // piece_count

        def in_pieces(values: np.ndarray) -> list[np.ndarray]:
            whole_pieces = values[:, : piece_count * piece_rows]
            return list(whole_pieces.reshape(-1, piece_rows, *values.shape[2:]))

        inputs = paths.observations.inputs
        piece_parameters = []
        for parameters in paths.observations.parameters:
            piece_parameters += [parameters] * piece_count
        return PathPieces(in_pieces(u), None if inputs is None else in_pieces(inputs), piece_parameters)

    def predicted_by(self, simulator: DiscreteSystem) -> list[np.ndarray]:
        """Return each piece as a simulator predicts it from its first rows, or raise `ConvergenceError`."""
        predicted, failures = predictions(simulator, self.u, self.inputs, self.parameters)
        if failures:
            raise ConvergenceError(failures[0])
        return predicted


def paths_of_simulator(simulator: DiscreteSystem, paths: Paths) -> Paths:
    """Return fitted trajectories as a simulator reproduces them, so that it is judged and not the fit.

    They are cut into a few pieces, and the simulator predicts each from its first rows. One run over their
    whole length would magnify the small errors of a start that was fitted on a coarser discretisation.

    Raises:
        ConvergenceError: If a step fails.
    """
    pieces = PathPieces.of(paths).predicted_by(simulator)
    return replace(paths, u=np.reshape(pieces, (len(paths.u), -1, *paths.u.shape[2:])))
