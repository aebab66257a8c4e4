"""How a `FieldDataModule` draws stencils and segments from trajectories, and measures their scales."""

from collections.abc import Sequence

import numpy as np

from laden._errors import InputError
from laden.data._dataset import Dataset
from laden.data._jet_sampling import MOST_REACH, JetSampler
from laden.data._parameters import ParameterValues, middle_values
from laden.data._sampling import Sampler
from laden.data._splitting import Span
from laden.fitting._segments import Segments
from laden.fitting._windows import weak_window
from laden.lagrangians._density_formula import DensityFormula
from laden.lagrangians._jet_density import Probes
from laden.lagrangians._member import scaled_parameters
from laden.selection._context import Context
from laden.simulators._discrete import DiscreteSystem

# The bounds on the number of residuals in a validation or test batch. A small cell gets the most. More would
# measure the misfit more steadily, but validation runs after every epoch.
_MOST_EVALUATED = 6000
_LEAST_EVALUATED = 60

# The most nodes of a cell that counts as small: the box on a line has four, as has the triangle in a plane.
_SMALL_CELL = 4

# The largest window that noise gives a network, by the dimensions of space. Each step of training pays for
# all nodes of all windows, and the trajectory fit that follows removes what noise these leave.
_LARGEST_WINDOWS = {1: (13, 9), 2: (7, 5, 5)}

# The floor of `mean_step_size`, as a share of the field's spread. The misfit is divided by that size, which
# would be zero for a field at rest.
_LEAST_STEP_SIZE = 1e-12


OVERVIEW_SIZE = 1000
"""The number of stencils that stand for the whole training data, in the model's summary and in the warm-up.

More would cover the data better, but the summary is stored with every model.
"""


def patch_count(cell_size: int) -> int:
    """Return the number of patches in a summary of the data. Large cells have large patches and get fewer."""
    return min(OVERVIEW_SIZE, 2 * evaluation_size(cell_size))


def evaluation_size(cell_size: int) -> int:
    """Return the number of residuals in a validation or test batch, for cells of so many entries."""
    if cell_size <= _SMALL_CELL:
        return _MOST_EVALUATED
    # A stencil holds n cells of n nodes, so its cost grows as n².
    return max(_SMALL_CELL * _MOST_EVALUATED // cell_size**2, _LEAST_EVALUATED)


def automatic_window(context: Context) -> tuple[int, ...]:
    """Return the nodes that a network's residual averages if the user has not said: several under noise."""
    dimensions = context.dataset.mesh.dimensions
    if not context.is_noisy:
        return (1,) * (1 + dimensions)
    return tuple(np.minimum(weak_window(context.dataset), _LARGEST_WINDOWS[dimensions]).tolist())


def validation_trajectories(dataset: Dataset, form: DiscreteSystem) -> list[np.ndarray]:
    """Return the held-out rows. A density gets the rows beside them too, from which it takes derivatives."""
    if not (form.is_neural_density and dataset.spans):
        return dataset.validation
    # The equations at a span's first and last row are not held out.
    margin = MOST_REACH[form.mesh.dimensions] - 1
    return [dataset.recordings[k][max(first - margin, 0) : stop + margin] for k, first, stop in dataset.spans]


def stencil_sampler(
    dataset: Dataset,
    trajectories: Sequence[np.ndarray],
    parameters: Sequence[ParameterValues],
    form: DiscreteSystem,
    window: Sequence[int],
    probes: Probes | None = None,
) -> Sampler:
    """Return a sampler of the residuals of some trajectories.

    If the data is a family, a network gets each trajectory's parameters as further components. Any other L_d
    stands for the member in the middle of the family, and gets only the trajectories nearest to that.

    Args:
        dataset: The data set that the trajectories belong to.
        trajectories: Arrays (t, *space, d).
        parameters: The values of a family's parameters for each trajectory. It is empty without a family.
        form: The system whose cell and ends shape the stencils.
        window: The number of nodes along each axis that one residual averages.
        probes: The points at which a density takes the jets. Without them the stencils are of the cell.
    """
    if form.family:
        trajectories = [
            _with_constant_components(u, scaled_parameters(form.family, values))
            for u, values in zip(trajectories, parameters, strict=True)
        ]
    elif parameters:
        trajectories = _nearest_to_middle(dataset, trajectories, parameters)

    is_periodic = [axis.is_closed for axis in form.mesh.axes]
    sampler: Sampler
    if probes is None:
        sampler = Sampler(trajectories, form.cell, is_periodic, window)
    else:
        assert isinstance(form.lagrangian, DensityFormula)
        # Derivatives of high order would magnify the noise, so they are taken of smoothed rows.
        smooth = [dataset.denoised(u) for u in trajectories]
        steps = [form.mesh.dt, *form.mesh.steps]
        sampler = JetSampler(smooth, is_periodic, window, steps, form.lagrangian._jets, probes.offsets)
    if len(sampler) == 0:
        raise InputError("No trajectory is large enough for loss.window and the cell; make them smaller.")
    return sampler


def _with_constant_components(u: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """Append p constants to each node of a trajectory (t, *space, d), which gives (t, *space, d + p)."""
    constant_fields = np.broadcast_to(constants, (*u.shape[:-1], len(constants)))
    return np.concatenate([np.asarray(u), constant_fields], -1)


def _nearest_to_middle(
    dataset: Dataset, trajectories: Sequence[np.ndarray], parameters: Sequence[ParameterValues]
) -> list[np.ndarray]:
    """Return the trajectories whose parameters come nearest to the middle of the data set's family."""
    family = dataset.family
    centre = scaled_parameters(family, middle_values(family))
    distances = [np.abs(scaled_parameters(family, values) - centre).sum() for values in parameters]
    least_distance = min(distances)
    return [u for u, distance in zip(trajectories, distances, strict=True) if distance == least_distance]


def draw_segments(
    dataset: Dataset,
    spans: Sequence[Span],
    form: DiscreteSystem,
    steps: int,
    count: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Return `count` runs of consecutive rows from within the spans, as (count, steps + 1, *space, d).

    If even the longest span has fewer rows, the runs are as long as that span.
    """
    if form.family:
        raise InputError("A batch of a family has no segments; drop RolloutLoss, or the parameters.")
    longest = max(spans, key=lambda span: span.stop - span.first)
    row_count = min(steps + 1, longest.stop - longest.first)

    # The segments are stacked into one array, so they all come from recordings on the same grid.
    row_shape = dataset.recordings[longest.recording].shape[1:]
    possible_starts = []
    for span in spans:
        if dataset.recordings[span.recording].shape[1:] == row_shape:
            first_rows = range(span.first, span.stop - row_count + 1)
            possible_starts += [(span.recording, row) for row in first_rows]

    starts = random.choice(possible_starts, count).tolist()
    segments = Segments(dataset, [Span(recording, row, row + row_count) for recording, row in starts])
    return np.array(segments.fields_for(form.mesh))


def component_units(spread: np.ndarray) -> np.ndarray:
    """Return a unit (d) for each component: its spread over the geometric mean of all the spreads.

    Measured in these units all components are equally large. A single component has the unit 1.
    """
    return spread / np.exp(np.log(spread).mean())


def mean_step_size(patches: np.ndarray, order: int, spread: np.ndarray) -> float:
    """Return the mean size of the data's difference in time, measured in `component_units`.

    Args:
        patches: (N, 3, *space, d), three rows of the nodes around each of N nodes.
        order: The equation's order in time, which is also the order of the difference.
        spread: (d), the spread of each component.
    """
    nodes = patches.reshape(*patches.shape[:2], -1, patches.shape[-1])
    centres = nodes[:, :, nodes.shape[2] // 2]  # (N, 3, d)
    differences = np.diff(centres, order, axis=1) / component_units(spread)
    mean_size = float(np.linalg.norm(differences, axis=-1).mean())
    return max(mean_size, _LEAST_STEP_SIZE * float(spread.max()))
