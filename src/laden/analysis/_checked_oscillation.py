"""A breather or a standing wave as a user gets it, once it is solved and checked."""

import math
from dataclasses import dataclass
from dataclasses import field as attribute
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from laden._errors import InputError
from laden._threads import solver_environment
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._presentation import figure_arrays, in_user_layout, json_fields
from laden.analysis._sites import centre_of
from laden.analysis._spectrum import Spectrum, spectrum_of
from laden.analysis._wave_quantities import WaveQuantities, wave_quantities
from laden.simulators._discrete import DiscreteSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class StandingWave:
    """A solution that is periodic in time and even about x = 0. One that is localised is a breather.

    On a lattice a breather has values only at the sites, which are the multiples of Δx. One that is centred
    between two is even about Δx/2.

    Attributes:
        frequency: Its angular frequency.
        amplitude: The amplitude of its fundamental, or for a breather its `height`.
        height: The largest distance of any component from the state of rest.
        residual: The largest Newton correction, in units of u, on points that were not fitted.
        propagation_error: The largest difference between it and the model's own time stepping of it.
        status: One of the statuses of a `TravellingWave`. A breather that radiates is resonant, and one is
            undetermined if the model's error hides whether it does.
        reason: Why it is not verified, and whether the model's losses were left out.
        radiation: A breather's far field as a share of its height, or a bound on that. A standing wave has
            NaN.
        radiation_is_bound: Whether `radiation` is only a bound, since the model's error hides the true share.
    """

    frequency: float
    amplitude: float
    height: float
    residual: float
    propagation_error: float
    status: str
    reason: str
    _shape: Oscillation = attribute(repr=False)
    # The model on a ring, without its losses.
    _system: DiscreteSystem = attribute(repr=False, compare=False)
    # The constraints of its search; see `_continuation`. An absent solution has none.
    _pins: np.ndarray | None = attribute(repr=False, compare=False)
    _is_localised: bool = attribute(repr=False)
    radiation: float = math.nan
    radiation_is_bound: bool = False

    @property
    def speed(self) -> float:
        """Zero, since it stays in its place."""
        return 0.0

    @cached_property
    def _quantities(self) -> WaveQuantities:
        if self._pins is None:
            return WaveQuantities(math.nan, math.nan)
        return wave_quantities(self._system, self._shape)

    @property
    def energy(self) -> float:
        """The energy above the state of rest, of a whole breather or of one period of a standing wave."""
        return self._quantities.energy

    @property
    def charge(self) -> float:
        """A complex field's charge, over the same span as the `energy`. A real field gives NaN."""
        return self._quantities.charge

    def field(self, t: Any, x: Any) -> np.ndarray:
        """Return u at times and places that broadcast, followed by the components if there are several."""
        t = np.asarray(t, float)
        x = np.asarray(x, float)
        if self._is_localised:
            # The series repeats in x, but a breather stands alone. So it keeps its end values further out.
            x = self._shape.within_ring(x - centre_of(self._shape.sites))
        return in_user_layout(self._system, self._shape.at(t, x))

    def spectrum(self, periods: int | None = None) -> Spectrum:
        """Return the growth of small disturbances, from the tangent over one period in time.

        Args:
            periods: The number of a standing wave's periods on a ring. By default the line is endless.
        """
        if self._pins is None:
            raise InputError(f"This solution is {self.status}, so it has no spectrum: {self.reason}.")
        with solver_environment():
            return spectrum_of(self._system, self._shape, self._pins, periods, self._is_localised)

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. The field is Σ (a[n, h]·cos(nωt) + b[n, h]·sin(nωt))·cos(hκx).

        A solution that is even in time has no `b`. A breather's x is counted from its `centre`.
        """
        shape = self._shape
        values = json_fields(self)
        values["wavenumber"] = shape.wavenumber
        values["omega"] = shape.frequency
        if self._is_localised:
            values["centre"] = centre_of(shape.sites)
        values["a"] = shape.coefficients[0].tolist()
        if not shape.is_even_in_time:
            values["b"] = shape.coefficients[1].tolist()
        return values

    def _arrays(self, prefix: str) -> dict[str, Any]:
        """Return the arrays of the solution's figure, over two periods in time."""
        return figure_arrays(prefix, self._shape, 2 * self._shape.period, self._system.is_complex)

    def plot(self) -> "Figure":
        """Return a figure of the solution in space and time, and of its rows."""
        from laden.figures._run import figure_of  # matplotlib is slow to import

        return figure_of("structure", self._arrays("structure"))
