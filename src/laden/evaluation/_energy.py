"""The discrete energy, and the other conserved quantities, along a long prediction.

A variational scheme does not keep its energy exactly: the energy oscillates about a mean that stays put.
The *fluctuation* measures that oscillation, and the *drift* measures how far the mean moves.
"""

import numpy as np

from laden._checks import checked_integer
from laden._limits import MOST_STEPS
from laden.analysis._invariants import conserved_quantities
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.simulators._discrete import DiscreteSystem
from laden.theory._theory import Theory

# The checks take fewer rows of a large mesh, so that they handle about this many values. That bounds their
# time and memory.
_MOST_VALUES = 1_000_000

# The long prediction has at least this many steps, so that each quarter has a few values to average.
_LEAST_STEPS = 20

# Work and losses belong to a row with a neighbour on each side, so a balance needs three rows.
_LEAST_BALANCE_ROWS = 3

# The prediction starts from the first two rows. If they are noisy, they are denoised with this many rows.
_START_ROWS = 40

# The other invariants are computed at this many instants. That gives each quarter a fair average, at a
# cost that does not grow with the prediction's length.
_INVARIANT_SAMPLES = 100

# The field is scaled by 1 ± this to find the derivative of its energy. The central difference errs by about
# the square of this, and a much smaller value would lose digits to rounding.
_NUDGE = 1e-4


def energy_drift(energy: np.ndarray, size: float | None = None) -> float:
    """Return the relative change of a quantity from the first quarter of its values to the last.

    Each quarter is averaged under a Hann window, which takes out the oscillation that a variational
    scheme's energy has about its mean.

    Args:
        energy: The quantity at successive times.
        size: What the change is relative to. If it is None or zero, the mean of |energy| serves.
    """
    # The two outermost weights of a Hann window are zero, so it gets two more points.
    window = np.hanning(len(energy) // 4 + 2)
    first_mean = np.average(energy[: len(window)], weights=window)
    last_mean = np.average(energy[-len(window) :], weights=window)
    return float(abs(last_mean - first_mean) / (size or np.abs(energy).mean()))


def _running_total(increments: np.ndarray) -> np.ndarray:
    """Return the partial sums of the increments, beginning with zero."""
    return np.append(0, np.cumsum(increments))


def _expected_loss(system: DiscreteSystem, u: np.ndarray) -> np.ndarray:
    """Return the energy that the losses should have taken from a trajectory (T, *space, d) by each step."""
    if system.order == 2:
        _, losses = system.stencil.exchanges(u[None])
        return _running_total(losses[0])

    # At first order in time damping only shrinks the field: at the rate γ in a flux law such as KdV, and at
    # γ/2 if the field is complex. A step thus loses γΔt times the energy's derivative along that shrinking.
    # `balance.decay` is γΔt. The factor ½ comes from halving the nudge, but not the divisor below.
    nudge = _NUDGE if system.balance.flux else _NUDGE / 2
    row_pairs = np.stack([u[:-1], u[1:]], axis=1)
    energy_if_larger = system.energy(row_pairs * (1 + nudge))[:, 0]
    energy_if_smaller = system.energy(row_pairs * (1 - nudge))[:, 0]
    loss_per_step = system.balance.decay * (energy_if_larger - energy_if_smaller) / (2 * _NUDGE)
    # The trapezoidal rule gives the loss from one pair of rows to the next.
    return _running_total((loss_per_step[1:] + loss_per_step[:-1]) / 2)


class EnergyDrift(Evaluation):
    """Measures how the energy drifts along a long prediction from unseen initial data.

    Drives are off, and fixed ends stay put. With losses, the drift is that of the energy plus what the
    losses should have taken. Each of the model's other invariants gets a drift too.

    A model with drives or losses also gets a balance on unseen data, which compares the work done, less the
    losses, with the change of energy.

    Args:
        steps: The length of the prediction. A large mesh gets fewer steps.
    """

    def __init__(self, steps: int = 2000) -> None:
        self._steps = checked_integer("callbacks.energy.steps", steps, _LEAST_STEPS, MOST_STEPS)

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        trajectory = dataset.test[0] if dataset.test else dataset.longest_recording
        start = dataset.denoised_test(trajectory[:_START_ROWS])[None]
        system = theory._system.on_shape(start.shape[2:-1])
        if system.mesh.is_open:
            self.findings.messages.append("Energy passes through open ends, so its check is left out.")
            return
        if system.order == 2 and system.exchanges_energy:
            self._measure_balance(theory._system.stencil, dataset)
        self._measure_long_prediction(system, start)

    def _measure_balance(self, system: DiscreteSystem, dataset: Dataset) -> None:
        """Record how far the unseen data's change of energy is from the work done, less the losses."""
        recording, inputs = dataset.longest_held_out
        row_count = max(_MOST_VALUES // recording[0].size, _LEAST_BALANCE_ROWS)
        u = dataset.denoised_test(recording[:row_count])[None]
        system = system.on_shape(u.shape[2:-1])
        if inputs is not None:
            system = system.driven(inputs[None])

        energy = system.energy(u)[0]
        change = energy - energy[0]
        work_by_row, loss_by_row = system.exchanges(u)
        work = _running_total(work_by_row[0])
        lost = _running_total(loss_by_row[0])

        size = max(np.abs(curve).max() for curve in (energy, work, lost))
        self.findings.metrics["energy/balance"] = np.abs(change - work + lost).max() / size
        self.findings.arrays |= {
            "balance/change": change,
            "balance/work": work,
            "balance/lost": lost,
            "balance/dt": system.mesh.dt,
        }

    def _measure_long_prediction(self, system: DiscreteSystem, start: np.ndarray) -> None:
        """Predict from the first two rows of `start` (1, T, *space, d), and record the drifts."""
        findings = self.findings
        values_per_step = start[0, 0].size * system.stencil.cell.size
        affordable_steps = max(_MOST_VALUES // values_per_step, _LEAST_STEPS)
        solution = system.propagate(start[:, 0], start[:, 1], min(self._steps, affordable_steps))

        energy = system.energy(solution.u)[0]
        findings.arrays |= {"energy/values": energy, "energy/dt": system.mesh.dt}
        conserved_energy = energy
        if system.exchanges_energy:
            lost = _expected_loss(system, solution.u[0])
            conserved_energy = energy + lost
            findings.arrays["energy/expected"] = energy[0] - lost
        findings.metrics["energy/steps"] = len(energy)

        if not solution.converged:
            findings.warnings.append(
                f"The long prediction for the energy did not converge: at time step {solution.failed_step} "
                f"{solution.cause}."
            )
            return
        findings.metrics["energy/drift"] = energy_drift(conserved_energy)
        findings.metrics["energy/fluctuation"] = conserved_energy.std() / np.abs(conserved_energy).mean()
        self._measure_other_invariants(system, solution.u[0])

    def _measure_other_invariants(self, system: DiscreteSystem, u: np.ndarray) -> None:
        """Record the drifts of momentum, charge and mass along a trajectory, where the model has them.

        A momentum may be near zero, so each drift is relative to the integral of its density's size.
        """
        rows = np.unique(np.linspace(0, len(u) - 2, _INVARIANT_SAMPLES).astype(int))
        row_pairs = np.stack([u[rows], u[rows + 1]], axis=1)
        for name, (values, sizes) in conserved_quantities(system, row_pairs, with_energy=False).items():
            # An invariant may have several components, as a plane's momentum does. The worst one counts.
            components = values.reshape(len(rows), -1).T
            mean_sizes = sizes.reshape(len(rows), -1).mean(axis=0)
            self.findings.metrics[f"{name}/drift"] = max(
                energy_drift(component, size) for component, size in zip(components, mean_sizes, strict=True)
            )
