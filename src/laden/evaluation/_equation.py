"""The data's equation in readable form, with the curves of its force, its medium and its drives."""

from collections.abc import Mapping

import numpy as np

from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.evaluation._density_slices import density_arrays
from laden.grid._mesh import Mesh
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._derivatives import in_medium
from laden.theory._theory import Theory

# The force is taken at this many states, which is enough for a smooth curve.
_FORCE_POINTS = 101


def equation_in_words(theory: Theory) -> str:
    """Return the theory's equation as text.

    The equation is fitted to the data, and not read off the model. If a network predicts, the text says so.
    """
    text = str(theory.equation())
    if theory.simulator == "network":
        return "The data's own equation, found without the network:\n" + text
    return text


def _force_arrays(system: DiscreteSystem, reference: DiscreteSystem | None) -> dict[str, np.ndarray]:
    """Return the force V′(u) over the data's range, and that of the true equation if it is known.

    The force is taken at uniform states along the first component, with the other components at rest.
    """
    states = np.tile(system.rest, (_FORCE_POINTS, 1))
    # The bounds are indexed by (least or greatest, u or one of its differences, component).
    low, high = system.summary.bounds[:, 0, 0] if system.summary else (-1, 1)
    states[:, 0] = np.linspace(low, high, _FORCE_POINTS)
    arrays = {"force/u": states[:, 0], "force/learned": system.force(states)[:, 0]}
    if reference:
        arrays["force/reference"] = reference.force(states)[:, 0]
    return arrays


def _function_arrays(prefix: str, functions: Mapping[str, np.ndarray], mesh: Mesh) -> dict[str, np.ndarray]:
    """Return these functions of space, if there are any, and the nodes' coordinates, as `prefix/name`."""
    if not functions:
        return {}
    coordinates = {letter: axis.x for letter, axis in zip("xy", mesh.axes, strict=False)}
    return {f"{prefix}/{name}": values for name, values in {**coordinates, **functions}.items()}


class EquationRecovery(Evaluation):
    """Prints the data's equation, and records its force, its varying coefficients and its drives.

    The force is taken along the first component, with the other components at rest. A model with a medium
    has no single force, so it gets none. A network also gets slices of the density that it has learned.
    """

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        findings = self.findings
        system = theory._system
        equation = theory.equation()
        media = equation._media
        drives = {name: values for name, values in equation.functions.items() if name not in media}

        # The data's equation may have a medium where a network, which knows of none, still has one force.
        is_uniform = theory.simulator == "network" or not media
        if is_uniform and not in_medium(system.lagrangian):
            reference = dataset.reference
            if reference and in_medium(reference.lagrangian):
                reference = None
            findings.arrays |= _force_arrays(system, reference)
            if theory.simulator == "network" and system.summary:
                findings.arrays |= density_arrays(system, reference)
        findings.arrays |= _function_arrays("medium", media, system.mesh)
        findings.arrays |= _function_arrays("drive", drives, system.mesh)
        findings.metrics["equation/misfit"] = equation.misfit
        # For a family the message gives the equation with its parameters, and not that of one member.
        findings.messages.append(equation_in_words(self._theory))
