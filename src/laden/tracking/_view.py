"""The dashboard's first view: one of MLflow's shared views, with laden's columns and charts."""

import json
from typing import Any

from laden.tracking._store import Store
from laden.tracking._tracker import BEST, GLANCES, KIND, LOGARITHMS

_NAME = "laden"
_ERRORS = ("propagation/relative_l2", "verdict/error")
_CURVES = ("val/misfit", "train/loss_del", "solvability/sigma_min", "val/prediction_error")


def _charts(swept: list[str]) -> list[dict[str, Any]]:
    """MLflow has a log scale only for curves, so errors are drawn from their logarithms."""
    curve = {
        "type": "LINE",
        "scaleType": "log",
        "xAxisKey": "step",
        "xAxisScaleType": "linear",
        "yAxisKey": "metric",
        "lineSmoothness": 0,
    }
    charts: list[dict[str, Any]] = [{"type": "BAR", "metricKey": LOGARITHMS[name]} for name in _ERRORS]
    if swept:
        charts.append(
            {
                "type": "PARALLEL",
                "selectedParams": swept,
                "selectedMetrics": [LOGARITHMS[_ERRORS[0]]],
                "showAllRuns": False,
            }
        )
    charts += [
        curve | {"metricKey": name, "selectedMetricKeys": [name], "displayPoints": True} for name in _CURVES
    ]
    common = {"metricSectionId": _NAME, "deleted": False, "isGenerated": False, "runsCountToCompare": 100}
    return [common | chart | {"uuid": f"{_NAME}{i}"} for i, chart in enumerate(charts)]


def opening_page(store: Store) -> str:
    """Store the view in the experiment that was used last, and return its address within the dashboard."""
    client, page = store.client(writes=True), "/#/"
    with store.explained():
        experiments = [experiment.experiment_id for experiment in store.experiments(client)]
        latest = [
            run
            for ids in (experiments[i : i + 100] for i in range(0, len(experiments), 100))
            for run in client.search_runs(ids, max_results=1)
        ]
        if not latest:
            return f"{page}?workflowType=machine_learning"  # MLflow would open its GenAI view
        experiment = max(latest, key=lambda run: run.info.start_time).info.experiment_id
        sweeps = client.search_runs([experiment], f"tags.`{KIND}` = 'sweep'", max_results=1)
        swept = list(filter(None, sweeps[0].data.params.get("swept", "").split(", "))) if sweeps else []
        error, *others = (f"tags.`{tag}`" for tag in GLANCES.values())
        longest = max(
            len(run.info.run_name or "") for run in client.search_runs([experiment], max_results=100)
        )
        columns = {"attributes.`Run Name`": min(130 + 6 * longest, 600), error: 100, f"tags.`{BEST}`": 300}
        columns |= dict.fromkeys(others, 125)
        columns |= {"tags.`laden.verdict`": 115} | {
            f"params.`{key}`": max(35 + 6 * len(key), 105) for key in swept
        }
        columns |= {"attributes.`Description`": 400, "tags.`laden.warnings`": 130}
        view = {  # without an order, because MLflow nests children only in its default one
            "selectedColumns": list(columns),
            "columnOrder": list(columns),
            "columnWidths": columns,
            "runsHiddenMode": "SHOW_ALL",
            "isAccordionReordered": True,
            "compareRunSections": [
                {
                    "uuid": _NAME,
                    "name": "Errors",
                    "display": True,
                    "isReordered": True,
                    "deleted": False,
                    "isGenerated": False,
                }
            ],
            "compareRunCharts": _charts(swept),
        }
        client.set_experiment_tag(
            experiment, f"mlflow.sharedViewState.{_NAME}", json.dumps(view, separators=(",", ":"))
        )
    return f"/#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={_NAME}"
