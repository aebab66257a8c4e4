"""One experiment: prepare, train, evaluate and write the results to the run's folder."""

import time
from functools import partial
from typing import Any

import pytorch_lightning as pl

from laden._atomic import write_json
from laden._errors import InputError
from laden.commands._data import load_dataset
from laden.commands._targets import build
from laden.evaluation._base import Evaluation
from laden.figures._run import draw_run
from laden.records._run import RunFolder, RunState
from laden.theory._theory import Theory
from laden.tracking._logger import CurveLogger
from laden.tracking._tracker import Tracker
from laden.training._diagnosis import advice
from laden.training._settings import Settings
from laden.training._trainer import contained, make_trainer, prepare, train


class Experiment:
    """Making one checks all settings and the data, and writes nothing."""

    def __init__(self, config: dict[str, Any]) -> None:
        network = config["network"]
        if "_target_" in network:
            own = {key: value for key, value in network.items() if key != "name"}
            network = partial(build, "network", own)
        self._settings, self._formats = Settings.read(config | {"network": network}), config["figures"]
        nodes = {name: node for name, node in (config.get("callbacks") or {}).items() if node is not None}
        self._callbacks = [build(f"callbacks.{name}", node) for name, node in nodes.items()]
        if not all(isinstance(callback, pl.Callback) for callback in self._callbacks):
            raise InputError("Each entry of callbacks must be a Lightning callback or null.")
        with contained(self._settings.trainer.threads):
            self._module = prepare(partial(load_dataset, config, self._settings), self._settings)

    @property
    def facts(self) -> dict[str, str]:
        """What the settings alone do not tell."""
        model = self._module.model
        return {
            "data.fingerprint": self._module.data.dataset.fingerprint(),
            "model.cell": model.cell.name,
            "model.order": str(model.order),
            "model.components": str(model.components),
            "model.parameters": str(sum(p.numel() for p in model.lagrangian.parameters())),
            **{f"model.{name}": str(value) for name, value in vars(model.mesh).items()},
        }

    @property
    def understood(self) -> list[str]:
        dataset, model = self._module.data.dataset, self._module.model
        mesh, kind = model.mesh, "a complex field" if model.is_complex else "a real field"
        return [
            *dataset.notes,
            f"Data: {kind} of {model.components} component(s), {mesh.points} points, dt = {mesh.dt:.6g}, "
            f"dx = {mesh.dx:.6g}, {mesh.boundary} ends; up to {dataset.steps + 1} rows a trajectory to learn "
            f"from, {len(self._module.data.training):,} residuals; {len(dataset.test)} trajectory(ies) "
            "to test.",
            f"Model: order {model.order} in time, on the {model.cell.name} cell.",
        ]

    def run(self, folder: RunFolder, state: RunState, tracker: Tracker | None) -> None:
        """Leaves the outcome in `state`."""
        module, clock = self._module, [time.perf_counter()]
        evaluations = [callback for callback in self._callbacks if isinstance(callback, Evaluation)]
        others = [callback for callback in self._callbacks if not isinstance(callback, Evaluation)]
        folder.checkpoint.parent.mkdir(exist_ok=True)
        with contained(self._settings.trainer.threads):
            train(module, CurveLogger(tracker) if tracker else None, folder.checkpoint, others)
            clock.append(time.perf_counter())
            Theory(module.model).save(folder.path / "model")
            metrics = {"epochs": module.data.epoch, "converged": bool(module.schedule.outcome)}
            folder.save_numbers("metrics", metrics)
            make_trainer(self._settings, self._callbacks).test(module, datamodule=module.data, verbose=False)
            state.messages = advice(module)
        clock.append(time.perf_counter())
        findings = [evaluation.findings for evaluation in evaluations]
        folder.save_numbers(
            "metrics", metrics | module.test_metrics | {k: v for f in findings for k, v in f.metrics.items()}
        )
        folder.save_arrays(
            {name: array for f in findings for name, array in f.arrays.items()}, module.history
        )
        for name, document in (item for f in findings for item in f.documents.items()):
            write_json(folder.path / "findings" / f"{name}.json", document)
        draw_run(folder.arrays(), folder.path / "figures", self._formats)
        clock.append(time.perf_counter())
        spans = {
            f"seconds/{name}": clock[i + 1] - clock[i]
            for i, name in enumerate(("training", "evaluation", "figures"))
        }
        folder.save_numbers("timings", spans | {"seconds/optimisation": module.seconds})
        state.messages += [message for f in findings for message in f.messages]
        rejections = [(f.status, f.messages[0]) for f in findings if f.status != "finished"]
        state.status, state.reason = rejections[0] if rejections else ("finished", "")
