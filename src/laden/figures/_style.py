"""The look of all figures, and files that are the same byte for byte each time."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure

from laden._atomic import replacing
from laden._checks import choice, number
from laden._console import quiet
from laden._errors import InputError
from laden.data._units import product

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which readers with any colour vision can tell apart."""
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
_WIDTHS = {"column": 3.3, "text": 4.75, "page": 7.0}
"""Inches: one of a journal's two columns, the text of LaTeX's article, and two columns."""

_MEASURES = {
    **{f"${letter}$": {letter: 1} for letter in "txyu"},
    **{label: {"x": -1} for label in ("$k$", "$k_x$", "$|k|$")},
    **{
        label: {"t": -1}
        for label in (r"$\omega$", r"Re $\omega$", r"Im $\omega$", r"Re $\lambda$", r"Im $\lambda$")
    },
    **{label: {"u": 1} for label in ("amplitude", r"$f(\xi)$")},
    "$k_y$": {"y": -1},
    r"$\xi = x - ct$": {"x": 1},
    "speed $c$": {"x": 1, "t": -1},
    "$V'(u)$": {"u": 1, "t": -2},
}
"""By an axis' label, the powers of the data's units in its own."""
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlesize": "medium",
    "axes.formatter.limits": [-3, 4],
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # a PDF embeds STIX five times as quickly
    "font.size": 9,
    "mathtext.fontset": "stix",
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 170,
    "svg.hashsalt": "laden",
}


@dataclass(frozen=True)
class Look:
    formats: tuple[str, ...] = ("png", "pdf")
    width: float = _WIDTHS["text"]
    style: str | None = None

    @staticmethod
    def read(config: Mapping[str, Any]) -> "Look":
        """From the settings figures, figure_width and figure_style."""
        formats, width = config.get("figures"), config.get("figure_width", "text")
        formats = formats if isinstance(formats, list) else [formats] if formats else []
        width = (
            _WIDTHS[choice("figure_width", width, _WIDTHS)]
            if isinstance(width, str)
            else number("figure_width", width)
        )
        if not 2.5 <= width <= 20:
            raise InputError(f"figure_width is {width:g}; set it to column, text, page, or 2.5 to 20 inches.")
        look = Look(
            tuple(choice("figures", kind, _METADATA) for kind in formats), width, config.get("figure_style")
        )
        with look.applied():
            return look

    @contextmanager
    def applied(self) -> Iterator[None]:
        """laden's style yields to whatever the user's matplotlibrc or `style` sets."""
        own = {
            key: value
            for key, value in _STYLE.items()
            if matplotlib.rcParams[key] == matplotlib.rcParamsDefault[key]
        }
        with matplotlib.rc_context(own), np.errstate(all="ignore"):
            try:
                matplotlib.style.use(self.style or {})
            except OSError:
                raise InputError(
                    f"figure_style is {self.style!r}; name a matplotlib style or a style file."
                ) from None
            matplotlib.rcParams["figure.figsize"] = self.width, self.width
            yield


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """For a notebook, which otherwise shows only the figures of pyplot."""
        self.savefig(image := io.BytesIO(), format="png", dpi=130)
        return image.getvalue()


def with_units(figure: Figure, units: Mapping[str, Any]) -> Figure:
    """With the units of t, x, y and u, where they are known, on the axes that show them."""
    for panel in figure.axes:
        for text in (panel.xaxis.label, panel.yaxis.label):
            powers = _MEASURES.get(text.get_text(), {})
            if powers and all(letter in units for letter in powers):
                unit = product([(str(units[letter]), power) for letter, power in powers.items()])
                text.set_text(f"{text.get_text()} ({literal(unit)})")
    return figure


def panels(
    count: int,
    across: int = 2,
    height: float = 1.85,
    below: float = 0.0,
    bar: bool = False,
    ticks: float = 0.0,
) -> tuple[Figure, list[Any]]:
    """Lettered panels at the chosen width. `below` and `bar` leave room for a legend and colour bars.

    `ticks` is the further height, in units of the type's size, of slanted labels under each panel. The
    margins are fixed in proportion to the type, which is twice as quick as matplotlib's layout.
    """
    width, em = matplotlib.rcParams["figure.figsize"][0], matplotlib.rcParams["font.size"] / 72
    left, right, top, bottom = (
        (4.1 if bar else 4.8) * em,
        (3.9 if bar else 1.0) * em,
        2.3 * em,
        (3.5 + ticks) * em,
    )
    across = max(min(across, count, int(width // (left + right + 0.8))), 1)
    rows, side = -(-count // across), width / across - left - right
    pitch = top + bottom + min(height - 0.6, 0.95 * side) * (1.25 if across == 1 and width > 4 else 1)
    total = rows * pitch + below * em
    figure, axes = _ShownFigure(figsize=(width, total)), []
    for i in range(count):
        box = (
            i % across * width / across + left,
            total - (i // across + 1) * pitch + bottom,
            side,
            pitch - top - bottom,
        )
        axes.append(figure.add_axes(tuple(np.divide(box, [width, total] * 2))))
        axes[-1].locator_params(nbins=4, steps=[1, 2, 5, 10], min_n_ticks=3)
        axes[-1].xaxis.set_label_coords(0.5, -(2.0 + ticks) * em / box[3])
        axes[-1].yaxis.set_label_coords(-(left - 1.4 * em) / side, 0.5)
        if count > 1:
            figure.text(
                (box[0] - left + em / 2) / width,
                (box[1] + box[3] + 0.8 * em) / total,
                f"({ascii_lowercase[i % 26]})",
            )
    return figure, axes


def label_decades(panel: Any) -> None:
    """A logarithmic axis shows at least two powers of ten, and no wider labels between them."""
    if panel.get_yscale() == "log":
        low, high = np.log10(panel.get_ylim())
        if np.floor(high) - np.ceil(low) < 1:
            panel.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        panel.minorticks_off()


def colour_bar(panel: Any, image: Any) -> None:
    box, figure = panel.get_position(), panel.figure
    unit = 0.07 / figure.get_figwidth()
    bar = figure.colorbar(image, cax=figure.add_axes((box.x1 + 0.7 * unit, box.y0, unit, box.height)))
    bar.ax.xaxis.set_visible(False)
    bar.ax.yaxis.set_label_coords(1, 0.5)
    bar.ax.yaxis.set_offset_position("left")
    bar.minorticks_off()


def legend_below(figure: Figure, handles: Any, labels: Any, columns: int) -> None:
    figure.legend(handles, labels, loc="lower center", ncols=columns, borderaxespad=0.1, columnspacing=1.2)


def literal(text: str) -> str:
    """A user's text, safe from being read as a formula."""
    return text.replace("$", r"\$")


def save(draw: Callable[[], Figure], stem: Path, look: Look) -> None:
    if not look.formats:
        return
    with look.applied(), quiet("fontTools.ttLib.tables._h_e_a_d"):  # it remarks on the fonts' dates
        figure = draw()
        for kind in look.formats:
            with replacing(stem.with_name(f"{stem.name}.{kind}")) as file:
                options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
                figure.savefig(file, format=kind, metadata=_METADATA[kind], **options)
