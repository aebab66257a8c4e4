"""The look of all figures, and files that are the same byte for byte each time."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure

from laden._atomic import replacing

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which readers with any colour vision can tell apart."""
FORMATS: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}

logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)  # remarks on the fonts' dates

_STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlesize": "medium",
    "font.size": 9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
    "svg.hashsalt": "laden",
}


def panels(count: int, width: float = 3.3) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(count * width + 0.7, 2.9), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def literal(text: str) -> str:
    """A user's text, safe from being read as a formula."""
    return text.replace("$", r"\$")


def save(draw: Callable[[], Figure], stem: Path, formats: Sequence[str]) -> None:
    """Draw in the shipped style, whatever the user's matplotlibrc says."""
    if not formats:
        return
    with matplotlib.style.context(["default", _STYLE]), np.errstate(all="ignore"):
        figure = draw()
        for kind in formats:
            with replacing(stem.with_name(f"{stem.name}.{kind}")) as file:
                figure.savefig(file, format=kind, metadata=FORMATS[kind])
            figure.set_layout_engine("none")  # laying out once is enough
