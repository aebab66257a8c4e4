"""laden beside its baselines, as a table."""

from collections.abc import Mapping

from laden.figures._curves import METHODS
from laden.records._names import label
from laden.records._tables import Table, Value

_COLUMNS = ("relative_l2", "error_T", "error_5T", "failures")


def baselines_table(metrics: Mapping[str, float]) -> Table | None:
    """From a run's metrics, if the callback `Baselines` has left any."""
    names = [*_COLUMNS, "energy_drift", "parameters"]
    rows: list[list[Value]] = [
        [title, *(metrics.get(f"baselines/{method}/{name}") for name in names)]
        for method, title in METHODS.items()
        if f"baselines/{method}/failures" in metrics
    ]
    header = ["method", *(label(f"propagation/{name}") for name in _COLUMNS), "energy drift", "parameters"]
    return Table(header, rows, "laden beside its baselines, on the same test trajectories.") if rows else None
