"""The scheme linearised along a solution on a line: how a change of its start or of L_d moves later rows."""

from collections.abc import Callable

import numpy as np

from laden.variational._scheme import Interval
from laden.variational._stepping import Stepper


class Tangent:
    """Carries changes (batch · free nodes · d, directions) of two rows, one step at a time."""

    def __init__(self, stepper: Stepper, interval: Interval, earlier: np.ndarray, later: np.ndarray) -> None:
        self._system, self._cell = stepper.system, stepper.scheme.cell
        sides = self._cell.lower, self._cell.upper
        self._assemble = {(p, q): self._system.assembler(p, q) for p in sides for q in sides}
        self.earlier, self.later = earlier, later
        self._last = self._blocks(interval)

    def _blocks(self, interval: Interval) -> Callable[..., np.ndarray]:
        every = range(self._cell.size)
        whole = interval.hessian(every, every)
        return lambda p, q: whole[:, list(p)][:, :, :, list(q)]

    def stepping(self, interval: Interval) -> Callable[[np.ndarray | None], np.ndarray]:
        """The step that ends with `interval`. It takes the changes of DEL in the last directions, if any."""
        (lower, upper), blocks = (self._cell.lower, self._cell.upper), self._blocks(interval)
        before = self._assemble[upper, lower](self._last(upper, lower))
        now = self._assemble[upper, upper](self._last(upper, upper)) + self._assemble[lower, lower](
            blocks(lower, lower)
        )
        solve, self._last = self._system.factor(-blocks(lower, upper)), blocks

        def step(forcing: np.ndarray | None = None) -> np.ndarray:
            right = before @ self.earlier
            right += now @ self.later
            if forcing is not None:
                right[:, right.shape[1] - forcing.shape[1] :] += forcing
            self.earlier, self.later = self.later, solve(right)
            return self.later

        return step
