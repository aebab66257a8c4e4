"""One experiment: prepare, train, evaluate and write the results to the run's folder."""

import time
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytorch_lightning as pl

from laden._errors import InputError
from laden.evaluation._base import Evaluation, Findings
from laden.evaluation._describing import choices, describe_choices, training_arrays
from laden.evaluation._verdict import VerdictReport
from laden.figures._run import draw_run
from laden.figures._style import Look
from laden.records._run import RunFolder, RunState
from laden.runs._data import load_dataset
from laden.runs._findings import save_findings
from laden.runs._targets import build, with_targets_built
from laden.theory._choices import Choices
from laden.tracking._logger import CurveLogger
from laden.tracking._tracker import Tracker
from laden.training._learning import Learning
from laden.training._presets import idle_notes
from laden.training._settings import Settings
from laden.training._trainer import contained

_COLLAPSED = (
    "The network has collapsed: its Newton matrix became singular on the data, so it determines no time "
    "step, however small its ℓ_DEL. Train it with ℓ_reg, from start=auto or start=warm_up."
)
_UNDERTRAINED = (
    "The network is undertrained: with a misfit of {:.0e} it cannot predict yet. Train it for longer, or "
    "with another start, learning rate or weight of ℓ_reg."
)


class Experiment:
    """Making one checks all settings and the data, and writes nothing."""

    def __init__(self, config: dict[str, Any], swept: Sequence[str] = ()) -> None:
        self._settings, self._look = Settings.read(with_targets_built(config)), Look.read(config)
        nodes = {name: node for name, node in (config.get("callbacks") or {}).items() if node is not None}
        self._callbacks = [build(f"callbacks.{name}", node) for name, node in nodes.items()]
        if not all(isinstance(callback, pl.Callback) for callback in self._callbacks):
            raise InputError("Each entry of callbacks must be a Lightning callback or null.")
        with contained(self._settings.trainer.threads):
            self._learning = Learning(partial(load_dataset, config, self._settings), self._settings)
        self._idle = idle_notes(config, swept, self._learning.trains_a_network, self._learning.has_a_series)

    def parameters(self, settings: dict[str, str], swept: Collection[str]) -> dict[str, str]:
        """With what the fit chose, and without a network's settings if none is trained and none was swept."""
        unused = () if self._learning.trains_a_network else ("network.", "optimiser.", "scheduler.", "start")
        kept = {key: value for key, value in settings.items() if key in swept or not key.startswith(unused)}
        return kept | choices(self._learning)

    @property
    def understood(self) -> list[str]:
        dataset, mesh = self._learning.dataset, self._learning.system.mesh
        steps = ", ".join(
            f"d{letter} = {step:.6g} {dataset.units.known.get(letter, '')}".strip()
            for letter, step in zip("txy", [mesh.dt, *mesh.steps], strict=False)
        )
        return [
            *dataset.notes,
            f"Data: a {'complex' if dataset.is_complex else 'real'} field of {dataset.components} "
            "component(s), "
            f"{' × '.join(map(str, mesh.shape))} points, {steps}; {len(dataset.recordings)} "
            "trajectory(ies) of up to "
            f"{dataset.steps + 1} rows to learn from, and {len(dataset.test)} to test.",
            *(["", str(Choices(selection.choices)), ""] if (selection := self._learning.selection) else []),
            describe_choices(self._learning),
        ]

    def run(self, folder: RunFolder, state: RunState, tracker: Tracker | None) -> None:
        """Leaves the outcome in `state`."""
        learning, clock = self._learning, [time.perf_counter()]
        evaluations = [
            *(callback for callback in self._callbacks if isinstance(callback, Evaluation)),
            VerdictReport(),
        ]
        others = [callback for callback in self._callbacks if not isinstance(callback, Evaluation)]
        folder.checkpoint.parent.mkdir(exist_ok=True)
        with contained(self._settings.trainer.threads):
            theory = learning.run([CurveLogger(tracker)] if tracker else [], folder.checkpoint, others)
            clock.append(time.perf_counter())
            theory.save(folder.path / "model")
            own = Findings(learning.metrics(), warnings=[*self._idle, *learning.doubts])
            folder.save_numbers("metrics", own.metrics)
            theory._arrays = own.arrays = training_arrays(learning)
            findings = [
                own,
                *(each._run(theory, learning.dataset, self._settings.seed) for each in evaluations),
            ]
            own.metrics |= learning.test(others, folder.checkpoint.parent) | {
                "model/damping": theory._system.damping
            }
        clock.append(time.perf_counter())
        verdict = theory.verdict()
        left_out = save_findings(folder, findings)
        draw_run(folder.arrays(), folder.path / "figures", self._look)
        clock.append(time.perf_counter())
        spans = (
            dict(zip(("training", "evaluation", "figures"), map(float, np.diff(clock)), strict=True))
            | learning.seconds
        )
        spans["training"] += spans["choice"]
        folder.save_numbers("timings", {f"seconds/{name}": span for name, span in spans.items()})
        state.warnings = [*(str(warning) for found in findings for warning in found.warnings), *left_out]
        state.messages = [
            *(str(message) for found in findings for message in found.messages),
            *state.warnings,
            verdict.message,
        ]
        state.warnings += [verdict.message] * (not verdict.trusted)
        state.verdict = "trusted" if verdict.trusted else "not trusted"
        rejections = [(found.status, found.messages[0]) for found in findings if found.status != "finished"]
        if learning.has_collapsed:
            rejections.insert(0, ("collapsed", _COLLAPSED))
        elif rejections and learning.is_undertrained:
            rejections.insert(0, ("undertrained", _UNDERTRAINED.format(learning.schedule.best)))
        state.status, state.reason = rejections[0] if rejections else ("finished", "")
