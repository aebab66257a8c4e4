"""The entry of a run's model among MLflow's logged models, which `search_logged_models` finds."""

from pathlib import Path
from typing import Any


def ensure_logged_model(client: Any, experiment_id: str, run_id: str, model_folder: Path) -> str:
    """Log the MLflow model in a folder as a run's output, unless it has one, and return its id."""
    from mlflow.entities import LoggedModelOutput

    earlier = client.search_logged_models([experiment_id], f"source_run_id = '{run_id}'")
    model = earlier[0] if earlier else client.create_logged_model(experiment_id, "model", run_id)
    if model.status != "READY":
        client.log_model_artifacts(model.model_id, str(model_folder))
        client.finalize_logged_model(model.model_id, "READY")

    outputs = client.get_run(run_id).outputs
    if outputs is None or not outputs.model_outputs:
        client.log_outputs(run_id, [LoggedModelOutput(model.model_id, step=0)])
    return str(model.model_id)
