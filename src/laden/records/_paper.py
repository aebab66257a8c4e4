"""Offen and Ober-Blöbaum's results (arXiv:2302.08232, and its follow-up 2308.05082) beside a run's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from laden._checks import checked_choice
from laden.records._cells import Value
from laden.records._names import Label
from laden.records._tables import Table


class _PaperResult(NamedTuple):
    """A quantity, the metric by which laden measures it, and the paper's value if it reports one."""

    quantity: str
    metric: str
    reported_value: float | None


# T is the duration of the training data. laden's search fixes a wave's amplitude and phase. The paper's
# leaves them free, so its profile can be off by a scale and a shift.
_PAPER_RESULTS = (
    _PaperResult("error from sin 2πx, t ≤ T", "sine/error_T", 0.012),
    _PaperResult("error from sin 2πx, t ≤ 5T", "sine/error_5T", 0.043),
    _PaperResult("wave speed error, laden's search", "wave/speed_error", 0.001),
    _PaperResult("wave profile error, laden's search", "wave/profile_error", 0.12),
    _PaperResult("wave speed error, the paper's search", "paper_wave/speed_error", 0.001),
    _PaperResult("wave profile error, the paper's search", "paper_wave/profile_error", 0.12),
    _PaperResult("that profile, rescaled and shifted", "paper_wave/shape_error", None),
    _PaperResult(Label("DEL on the exact wave (scales with $L_d$)"), "wave/exact_del", 0.004),
    _PaperResult(Label(r"$\ell_\mathrm{DEL}$ (scales with $L_d$)"), "test/loss_del", 8.6e-8),
    _PaperResult(
        Label(r"$\ell_\mathrm{reg}$ (scales with $L_d$; the paper's is of exponent 8, not 2)"),
        "test/loss_reg",
        1.4e-7,
    ),
)


# The follow-up's figures are those in its repository, Christian-Offen/DLNN_pde: the evaluation notebook of
# the subsampled wave, and the last logged loss of the Schrödinger equation, for which it has no errors to be
# read.
_SUBSAMPLED_RESULTS = (
    _PaperResult("error from sin 2πx, t ≤ 20T", "sine/error_end", 0.329),
    _PaperResult("error from a travelling wave, t ≤ T", "wave/prediction_error", 0.239),
    _PaperResult(Label(r"$\ell_\mathrm{DEL}$ (scales with $L_d$)"), "test/loss_del", 1.1e-5),
)
_SCHROEDINGER_RESULTS = (
    _PaperResult("error from unseen starts, t ≤ T", "propagation/error_T", None),
    _PaperResult("error from a travelling wave, t ≤ T", "wave/prediction_error", None),
    _PaperResult(Label(r"$\ell_\mathrm{DEL}$ (scales with $L_d$)"), "test/loss_del", 8.0e-5),
)
_RESULTS = {"paper": _PAPER_RESULTS, "subsampled": _SUBSAMPLED_RESULTS, "schroedinger": _SCHROEDINGER_RESULTS}


def published_experiment(setting: Any) -> str:
    """Return the experiment that `compare_with_paper` names, as a value or as its text, or "" for none."""
    if str(setting) in ("False", "None"):
        return ""
    if str(setting) == "True":
        return "paper"
    return checked_choice("compare_with_paper", setting, _RESULTS)


def paper_table(runs: Mapping[str, Mapping[str, float]], experiment: str = "paper") -> Table:
    """Return a table with a row for each published result of an experiment, and a column for each run.

    Args:
        runs: Each run's metrics, by the title of its column.
        experiment: The paper's own, or one of its follow-up.
    """
    rows: list[list[Value]] = []
    for result in _RESULTS[experiment]:
        run_values = [metrics.get(result.metric) for metrics in runs.values()]
        rows.append([result.quantity, result.reported_value or "not given", *run_values])
    source = "paper" if experiment == "paper" else "follow-up"
    return Table(["quantity", source, *runs], rows, f"The {source}'s results beside those of these runs.")
