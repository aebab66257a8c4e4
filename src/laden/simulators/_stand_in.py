"""The L_d beside a formula. Fitting one takes long and few uses need it, so it is made on demand."""

from collections.abc import Callable
from typing import Any

from laden._threads import solver_environment
from laden.simulators._discrete import DiscreteSystem


class StandIn:
    """A `DiscreteSystem` that is made when it is first asked for, and then kept.

    Args:
        make: Returns the system.
    """

    def __init__(self, make: Callable[[], DiscreteSystem]) -> None:
        self._make: Callable[[], DiscreteSystem] | None = make
        self._system: DiscreteSystem | None = None

    @staticmethod
    def ready(system: DiscreteSystem) -> "StandIn":
        """Return the stand-in that is this system."""
        stand_in = StandIn(lambda: system)
        stand_in._system = system
        return stand_in

    @property
    def system(self) -> DiscreteSystem:
        if self._system is None:
            assert self._make is not None
            with solver_environment():
                self._system = self._make()
            self._make = None  # It holds on to the whole of model selection.
        return self._system

    def changed(self, change: Callable[[DiscreteSystem], DiscreteSystem]) -> "StandIn":
        """Return the stand-in after a change, which waits until that one is asked for."""
        return StandIn(lambda: change(self.system))

    def __reduce__(self) -> tuple[Any, ...]:
        # A function that makes a system cannot be pickled, but the system can.
        return StandIn.ready, (self.system,)
