"""Which axis of a stored array is which."""

from itertools import permutations

from laden._errors import InputError
from laden.data.readers._contents import Contents
from laden.data.readers._coordinates import Clue, dimension_letter

LETTERS = "ktxyc"
_MOST_COMPONENTS = 3
"""A last axis up to this long is taken for components: no row has so few points."""
_SURELY_SPACE = 16
"""An axis longer than this may be y, however it is placed."""


def checked_axes(axes: str, shape: tuple[int, ...]) -> str:
    """One letter per axis, where an axis of length one that was left out gets "-"."""
    if not {"t", "x"} <= set(axes) <= set(LETTERS) or len(set(axes)) < len(axes):
        raise InputError(f"data.axes is {axes!r}; spell it with t, x and, if present, y, k and c, each once.")
    if len(axes) == len(shape):
        return axes
    if len(axes) != sum(size > 1 for size in shape):
        raise InputError(
            f"data.axes={axes} names {len(axes)} axes, but the shape is {shape}; give one letter each."
        )
    letters = iter(axes)
    return "".join(next(letters) if size > 1 else "-" for size in shape)


def _usual(count: int, plane: bool, few: bool) -> list[str]:
    """The orders that so many axes have unless the file tells otherwise.

    `few` says that the last is short.
    """
    core = "txy" if plane else "tx"
    third = [f"{core}c", f"k{core}"]
    return {0: [core], 1: third if few else third[::-1], 2: [f"k{core}c"]}.get(count - len(core), [])


def kept_axes(contents: Contents, field: str, points: int | None, plane: bool) -> list[int]:
    """The places of the axes that count. One of length one does only as the time of a prediction's start."""
    shape, dims = contents[field].shape, contents[field].dims
    times = [i for i, name in enumerate(dims) if points and dimension_letter(contents, name) == "t"]
    kept = [i for i, size in enumerate(shape) if size > 1 or i in times]
    if points and len(kept) == 1 + plane < len(shape):  # one row, which a velocity makes a start
        return sorted({*kept, shape.index(1)})
    return kept


class AxisFinder:
    """An order is a letter for each of the `kept` axes of the field."""

    def __init__(
        self, field: str, shape: tuple[int, ...], kept: list[int], clues: dict[str, Clue], plane: bool
    ) -> None:
        self._shape, self._kept, self._clues = shape, kept, clues
        self._subject = f"{field} has shape {shape}"
        self._plane = plane or "y" in clues or len(kept) == 5
        self._ends_short = bool(kept) and shape[kept[-1]] <= _MOST_COMPONENTS
        self._usual = _usual(len(kept), self._plane, self._ends_short)
        self._is_told = "t" in clues or "x" in clues

    def _sizes(self, order: str) -> dict[str, int]:
        return {letter: self._shape[i] for letter, i in zip(order, self._kept, strict=True)}

    def _agrees(self, order: str) -> bool:
        places, sizes = dict(zip(order, self._kept, strict=True)), self._sizes(order)
        return all(
            letter in order and clue.place in (None, places[letter]) and clue.length in (None, sizes[letter])
            for letter, clue in self._clues.items()
        )

    def _possible(self) -> list[str]:
        """The orders that agree with all clues, the usual ones first."""
        if not self._usual:
            space = "two dimensions" if self._plane else "one dimension or two"
            raise InputError(f"{self._subject}; give an array with time and {space} of space.")
        orders = ["".join(order) for letters in self._usual for order in permutations(letters)]
        if possible := list(filter(self._agrees, orders)):
            return possible
        sizes = [f"{clue.length} values of {axis}" for axis, clue in self._clues.items() if clue.length]
        raise InputError(
            f"{self._subject}, which does not match its {' and '.join(sizes) or 'dimensions'}; set "
            "data.axes and the steps."
        )

    def _likeliest(self, orders: list[str]) -> str:
        """A further axis beside those that the file tells is k, unless it is short and last."""
        if not self._is_told or len(self._usual) < 2 or "c" in self._clues:
            return orders[0]
        return next((o for o in orders if ("c" in o) == (self._ends_short and o[-1] in "kc")), orders[0])

    def _require_known_time(self, order: str, orders: list[str], points: int | None) -> None:
        rivals = {(other.index("t"), self._plane or other.index("x")) for other in orders}
        size = self._sizes(order)
        if points is None:
            is_doubtful = size["t"] == size["x"] or ("t" in self._clues and "x" in self._clues)
        else:
            is_doubtful = size["x"] not in (points, points + 1) and points in size.values()
        if len(rivals) > 1 and is_doubtful:
            swapped = order.translate(str.maketrans("tx", "xt"))
            raise InputError(
                f"{self._subject}, so it is ambiguous which axis is time; set data.axes={order} or {swapped}."
            )

    def _guessed_size(self, order: str, letter: str) -> int:
        """Of an axis of a line that no clue names, and which might therefore be y."""
        return 0 if self._plane or letter in self._clues else self._sizes(order).get(letter, 0)

    def _source(self, order: str, orders: list[str]) -> str:
        is_settled = len({(other.index("t"), other.index("x")) for other in orders}) == 1
        source = "from the file" if self._is_told and is_settled else "assumed; data.axes changes it"
        if self._guessed_size(order, "k") <= _MOST_COMPONENTS:
            return source
        as_plane = "txy" if order[0] == "k" else order.replace("k", "y")
        return f"{source}; k is taken for trajectories, and a plane needs data.axes={as_plane}"

    def axes(self, points: int | None) -> tuple[str, str]:
        """As `checked_axes` gives them, and where they come from. x is expected to have so many `points`."""
        order = self._likeliest(orders := self._possible())
        self._require_known_time(order, orders, points)
        if self._guessed_size(order, "c") > _SURELY_SPACE:
            raise InputError(
                f"{self._subject}, which may be a plane; set data.axes={order.replace('c', 'y')} or {order}."
            )
        letters = dict(zip(self._kept, order, strict=True))
        return "".join(letters.get(i, "-") for i in range(len(self._shape))), self._source(order, orders)
