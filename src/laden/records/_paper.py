"""The paper's reported results (Offen and Ober-Blöbaum, arXiv:2302.08232) beside those of runs."""

from collections.abc import Mapping

from laden.records._names import Label
from laden.records._tables import Table

_REPORTED = (
    ("error from sin 2πx, t ≤ T", "sine/error_T", 0.012),
    ("error from sin 2πx, t ≤ 5T", "sine/error_5T", 0.043),
    ("wave speed error, pinned search", "wave/speed_error", 0.001),
    ("wave profile error, pinned search", "wave/profile_error", 0.12),
    ("wave speed error, the paper's search", "paper_wave/speed_error", 0.001),
    ("wave profile error, the paper's search", "paper_wave/profile_error", 0.12),
    ("the same, amplitude and phase matched", "paper_wave/shape_error", None),
    (Label("DEL on the exact wave (scales with $L_d$)"), "wave/exact_del", 0.004),
    (Label(r"$\ell_\mathrm{DEL}$ (scales with $L_d$)"), "test/loss_del", 8.6e-8),
    (
        Label(r"$\ell_\mathrm{reg}$ (scales with $L_d$; the paper's figure has exponent 8)"),
        "test/loss_reg",
        1.4e-7,
    ),
)


def paper_table(runs: Mapping[str, Mapping[str, float]]) -> Table:
    """`runs` maps a column's title to a run's metrics."""
    rows = [
        [label, value, *(metrics.get(name) for metrics in runs.values())] for label, name, value in _REPORTED
    ]
    return Table(["quantity", "paper", *runs], rows, "The paper's results beside those of these runs.")
