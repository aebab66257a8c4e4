"""L_d as a series that is linear in its coefficients, plus a network for what the series leaves.

The features z are a cell's value and differences, scaled to lie within ±1 on the data. The first d of them
are the values of the d fields, and enter through Chebyshev's polynomials T. The differences enter as powers:

    L_d = gain·(Σ coefficient · profile(x) · Π T_p(z_value) · Π z_difference^p + network).

A profile is a function of space by which a term varies in a medium. The gain is an overall factor, which
leaves the solutions alone. `Series.forward` is the definition. `SeriesForm` has the quicker derivatives that
stepping and fitting use.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from laden.grid._cell import Cell
from laden.grid._places import flat_indices
from laden.lagrangians._networks import PlainNetwork
from laden.lagrangians._series_form import SeriesForm
from laden.lagrangians._series_plan import SeriesTerm, terms_from_arrays
from laden.lagrangians._series_text import describe_main_terms
from laden.solvers.stencil._kernels._layout import SOFTNESS


class Features(NamedTuple):
    """The map z = transform @ values - centre from a cell's flattened values to the features.

    Row j·d + c is jet j of component c, scaled to lie within ±1 on the data. The jets are the cell's value
    and its differences.
    """

    transform: np.ndarray
    centre: np.ndarray


class Series(nn.Module):
    """A sum of products of a cell's features, as a torch module.

    Beyond ±`reach`, the polynomials of a degree above `plain` level off, so that a field that leaves the
    range of the data meets no runaway polynomial. The degree `WALL` stands for (|z| - reach)₊³, a wall in
    the potential that turns such a field back.

    Args:
        cell: The nodes whose values L_d takes.
        features: The map from those values to the features.
        terms: The powers and the profile of each term.
        coefficients: The coefficient of each term. They require no gradient unless a caller asks for one.
        profiles: The profiles (profiles, *space) of a medium at the nodes. Profile 0 is all ones.
        reach: The size of a value's feature at which the levelling and the wall begin.
        plain: The highest degree that does not level off.
    """

    kind = "series"
    powers: Tensor  # (terms, features)
    profile_of: Tensor  # (terms), the number of each term's profile
    profiles: Tensor
    transform: Tensor
    centre: Tensor
    reach: Tensor
    plain: Tensor
    gain: Tensor

    def __init__(
        self,
        cell: Cell,
        features: Features,
        terms: list[SeriesTerm],
        coefficients: np.ndarray,
        profiles: np.ndarray | None = None,
        reach: float = np.inf,
        plain: int = 2,
    ) -> None:
        super().__init__()
        self.cell = cell
        self.components = features.transform.shape[1] // cell.size
        self.coefficients = nn.Parameter(torch.tensor(coefficients, dtype=torch.float64), requires_grad=False)
        self.network: PlainNetwork | None = None
        if profiles is None:
            profiles = np.ones((1, 1))
        buffers = {
            "powers": np.array([term.powers for term in terms]),
            "profile_of": np.array([term.profile for term in terms]),
            "profiles": profiles,
            "transform": features.transform,
            "centre": features.centre,
            "reach": np.array(float(reach)),
            "plain": np.array(plain),
            "gain": np.ones(()),
        }
        for name, value in buffers.items():
            self.register_buffer(name, torch.tensor(value))

    @staticmethod
    def restored(cell: Cell, state: dict[str, Tensor], activation: str = "tanh") -> "Series":
        """Return the series that has this `state_dict`.

        The state holds everything except the activation of any network.
        """
        arrays = {name: tensor.numpy() for name, tensor in state.items()}
        features = Features(arrays["transform"], arrays["centre"])
        terms = terms_from_arrays(arrays["powers"], arrays["profile_of"])
        series = Series(cell, features, terms, arrays["coefficients"], arrays["profiles"])
        if "network.w1" in state:
            width, inputs = state["network.w1"].shape
            depth = sum(name.startswith("network.b") for name in state)  # each hidden layer has one bias
            series.network = PlainNetwork(cell, series.components, width, inputs, depth, activation)
        series.load_state_dict(state)
        return series

    @property
    def terms(self) -> list[SeriesTerm]:
        return terms_from_arrays(self.powers, self.profile_of)

    @property
    def features(self) -> Features:
        return Features(self.transform.numpy(), self.centre.numpy())

    @property
    def in_medium(self) -> bool:
        """Whether any term has a profile in space."""
        return bool(self.profile_of.any())

    def forward(self, cells: Tensor, places: np.ndarray | None = None) -> Tensor:
        """Return L_d (...) on cells (..., n, d) that stand at `places`. Without those a medium is uniform."""
        z = cells.flatten(-2) @ self.transform.T - self.centre
        term_values = self.coefficients * self._profiles_at(places)[..., self.profile_of]
        for feature, powers in enumerate(self.powers.T):
            highest_power = int(powers.max())
            if feature < self.components:
                table = self._chebyshev_table(z[..., feature], highest_power)
            elif powers.any():
                table = torch.stack([z[..., feature] ** power for power in range(highest_power + 1)], -1)
            else:
                continue
            term_values = term_values * table[..., powers]

        series_value = term_values.sum(-1)
        network_value = 0 if self.network is None else self.network(cells)
        return self.gain * (series_value + network_value)

    def _profiles_at(self, places: np.ndarray | None) -> Tensor:
        """Return the profiles (..., profiles) at these places, or without places their means (profiles)."""
        profiles_by_node = self.profiles.flatten(1).T
        if places is None or not self.in_medium:
            return profiles_by_node.mean(0)
        nodes = flat_indices(np.asarray(places), self.profiles.shape[1:])
        return profiles_by_node[torch.as_tensor(nodes).to(profiles_by_node.device)]

    def _chebyshev_table(self, z: Tensor, degree: int) -> Tensor:
        """Return T_0(z), T_1(z), … up to this degree, and then the wall, along a new last axis.

        The wall stands last, so that its degree `WALL` = -1 indexes it like any other.
        """
        overshoot = torch.relu(z.abs() - self.reach)
        # This is z within ±reach, and tends smoothly to ±(reach + SOFTNESS) beyond.
        levelled_z = z + z.sign() * (SOFTNESS * torch.tanh(overshoot / SOFTNESS) - overshoot)

        # The recurrence T_(n+1) = 2z T_n - T_(n-1) runs on z and on the levelled z at once.
        arguments = torch.stack([z, levelled_z])
        polynomials = [torch.ones_like(arguments), arguments]
        for _ in range(degree - 1):
            polynomials.append(2 * arguments * polynomials[-1] - polynomials[-2])

        columns = []
        for n, polynomial in enumerate(polynomials):
            is_levelled = n > self.plain
            columns.append(polynomial[1] if is_levelled else polynomial[0])
        columns.append(overshoot**3)
        return torch.stack(columns, -1)

    def extra_repr(self) -> str:
        coefficients = self.coefficients.detach().numpy()
        return describe_main_terms(self.cell, self.transform.numpy(), self.terms, coefficients)

    def _closed_form(self) -> SeriesForm:
        return SeriesForm(self)
