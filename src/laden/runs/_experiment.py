"""The work of one run: get the data, train, evaluate, and write the results to the run's folder."""

import time
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import pytorch_lightning as pl

from laden._errors import InputError
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation, Findings
from laden.evaluation._describing import choices_as_parameters, describe_choices, training_arrays
from laden.evaluation._verdict import VerdictReport
from laden.figures._run import draw_run
from laden.figures._style import Look
from laden.grid._mesh import Mesh
from laden.records._paper import published_experiment
from laden.records._run import RunFolder, RunState
from laden.runs._data import load_dataset
from laden.runs._findings import save_findings, write_baselines_table
from laden.runs._targets import build_target, with_targets_built
from laden.simulators._verdict import Verdict
from laden.theory._choices import Choices
from laden.theory._theory import Theory
from laden.tracking._logger import CurveLogger
from laden.tracking._tracker import Tracker
from laden.training._learning import Learning
from laden.training._presets import notes_on_unused_settings
from laden.training._settings import Settings
from laden.training._trainer import fitting_environment

_COLLAPSED_REASON = (
    "The network has collapsed: its Newton matrix is singular somewhere on the data, so a time step is not "
    "determined there, however small its ℓ_DEL. Training needs both ℓ_reg and start=auto or start=warm_up."
)
_UNDERTRAINED_REASON = (
    "The network is undertrained: with a misfit of {:.0e} it cannot predict yet. Train it for longer, or "
    "with another start, learning rate or weight of ℓ_reg."
)

# The settings whose keys begin like this matter only to the training of a network.
_NETWORK_KEY_PREFIXES = ("network.", "optimiser.", "scheduler.", "start")


class Experiment:
    """One fit, with its evaluation. It is not an experiment in MLflow's sense, which is a group of runs.

    The constructor checks all settings, gets the data and selects among formulas and series. It writes
    nothing, so bad input is refused before a run is recorded. `run` does the rest.

    Args:
        config: The run's settings, as `normal_form` returns them.
        swept_keys: The keys that a sweep varies. The user is warned of any that has no effect on this run.
    """

    def __init__(self, config: dict[str, Any], swept_keys: Sequence[str] = ()) -> None:
        self._settings = Settings.read(with_targets_built(config))
        self._look = Look.read(config)
        published_experiment(config.get("compare_with_paper"))  # a wrong name is refused before training

        # An `Evaluation` runs once, after the model is saved. Any other callback takes part in training.
        callbacks = _build_callbacks(config)
        self._evaluations = [callback for callback in callbacks if isinstance(callback, Evaluation)]
        self._trainer_callbacks = [callback for callback in callbacks if not isinstance(callback, Evaluation)]

        with fitting_environment(self._settings.trainer.threads):
            self._learning = Learning(partial(load_dataset, config, self._settings), self._settings)
        self._unused_key_warnings = notes_on_unused_settings(
            config, swept_keys, self._learning.trains_a_network, self._learning.has_a_series
        )

    def logged_parameters(self, settings: dict[str, str], swept_keys: Collection[str]) -> dict[str, str]:
        """Return the run's parameters for MLflow: its settings, by dotted key, and what the fit chose.

        If no network is trained, a network's settings are left out, except for those that are swept.
        """
        if not self._learning.trains_a_network:
            settings = {
                key: value
                for key, value in settings.items()
                if key in swept_keys or not key.startswith(_NETWORK_KEY_PREFIXES)
            }
        return settings | choices_as_parameters(self._learning)

    def introduction(self) -> list[str]:
        """Return the lines that tell the user how the data was understood, and which model was chosen."""
        dataset = self._learning.dataset
        lines = [*dataset.notes, _describe_data(dataset, self._learning.system.mesh)]
        selection = self._learning.selection
        if selection:
            table_of_candidates = str(Choices(selection.choices))
            lines += ["", table_of_candidates, ""]
        lines.append(describe_choices(self._learning))
        return lines

    def run(self, folder: RunFolder, state: RunState, tracker: Tracker | None) -> None:
        """Train and evaluate the model, and write it to the folder with its findings, figures and timings.

        Args:
            folder: The run's folder. Training resumes from its checkpoint, if it has one.
            state: The run's state, whose status, messages and verdict are set here. The caller saves it.
            tracker: The MLflow run that gets the curves during training, or None if there is none.
        """
        start_time = time.perf_counter()
        folder.checkpoint.parent.mkdir(exist_ok=True)
        with fitting_environment(self._settings.trainer.threads):
            loggers = [CurveLogger(tracker)] if tracker else []
            theory = self._learning.run(loggers, folder.checkpoint, self._trainer_callbacks)
            end_of_training = time.perf_counter()
            theory.save(folder.path / "model")
            all_findings = self._evaluate(theory, folder)
        end_of_evaluation = time.perf_counter()

        verdict = theory.verdict()
        saving_warnings = save_findings(folder, all_findings, theory.simulator == "network")
        draw_run(folder.arrays(), folder.path / "figures", self._look)
        end_of_figures = time.perf_counter()

        seconds = {
            "training": end_of_training - start_time,
            "evaluation": end_of_evaluation - end_of_training,
            "figures": end_of_figures - end_of_evaluation,
            **self._learning.seconds,
        }
        # The choice of a model counts as training, but it was made before this clock started.
        seconds["training"] += seconds["choice"]
        folder.save_numbers("timings", {f"seconds/{stage}": span for stage, span in seconds.items()})
        write_baselines_table(folder)

        _record_messages(state, all_findings, saving_warnings, verdict)
        state.status, state.reason = self._status_and_reason(all_findings)

    def _evaluate(self, theory: Theory, folder: RunFolder) -> list[Findings]:
        """Return the findings of the training itself, and after them those of each evaluation."""
        learning = self._learning
        training_findings = Findings(
            learning.metrics(), warnings=[*self._unused_key_warnings, *learning.doubts]
        )
        # These metrics are saved at once, so that the run has them even if an evaluation fails.
        folder.save_numbers("metrics", training_findings.metrics)
        training_findings.arrays = training_arrays(learning)
        theory._arrays = training_findings.arrays  # `theory.plot` draws from them

        all_findings = [training_findings]
        for evaluation in [*self._evaluations, VerdictReport()]:
            all_findings.append(evaluation._run(theory, learning.dataset, self._settings.seed))

        training_findings.metrics |= learning.test(self._trainer_callbacks, folder.checkpoint.parent)
        training_findings.metrics["model/damping"] = theory._system.damping
        return all_findings

    def _status_and_reason(self, all_findings: Sequence[Findings]) -> tuple[str, str]:
        """Return how the run has ended and, unless that is "finished", why.

        An evaluation may reject the model as "unstable" or "failed". If the network has not learned, that is
        the cause of the rejection, and is reported in its place.
        """
        rejections = [
            (findings.status, findings.messages[0])
            for findings in all_findings
            if findings.status != "finished"
        ]
        if self._learning.has_collapsed:
            return "collapsed", _COLLAPSED_REASON
        if not rejections:
            return "finished", ""
        if self._learning.is_undertrained:
            least_misfit = self._learning.schedule.best
            return "undertrained", _UNDERTRAINED_REASON.format(least_misfit)
        return rejections[0]


def _build_callbacks(config: dict[str, Any]) -> list[pl.Callback]:
    """Return the callbacks of the group `callbacks`, without those that are set to null."""
    nodes = config.get("callbacks") or {}
    callbacks = [build_target(f"callbacks.{name}", node) for name, node in nodes.items() if node is not None]
    for callback in callbacks:
        if isinstance(callback, pl.Callback):
            continue
        # The package `lightning` holds a second copy of all classes, and the two do not mix.
        if any(base.__module__.startswith("lightning.") for base in type(callback).__mro__):
            raise InputError(
                f"{type(callback).__name__} comes from the package lightning, and laden's Trainer from "
                "pytorch_lightning; write pytorch_lightning in place of lightning.pytorch."
            )
        raise InputError("Each entry of callbacks must be a Lightning callback or null.")
    return callbacks


def _describe_data(dataset: Dataset, mesh: Mesh) -> str:
    """Return one sentence on the kind of field, its mesh, and the amount of data."""
    step_texts = []
    for axis, step in zip("txy", [mesh.dt, *mesh.steps], strict=False):  # a line has no y
        unit = dataset.units.known.get(axis, "")
        step_texts.append(f"d{axis} = {step:.6g} {unit}".strip())

    kind = "complex" if dataset.is_complex else "real"
    shape = " × ".join(str(points) for points in mesh.shape)
    return (
        f"Data: a {kind} field of {dataset.components} component(s), "
        f"{shape} points, {', '.join(step_texts)}; "
        f"{len(dataset.recordings)} trajectory(ies) of up to {dataset.steps + 1} rows to learn from, "
        f"and {len(dataset.test)} to test."
    )


def _record_messages(
    state: RunState, all_findings: Sequence[Findings], saving_warnings: list[str], verdict: Verdict
) -> None:
    """Put the verdict, the messages and the warnings into the run's state.

    A single run prints the messages, which include the warnings and end with the verdict. A sweep prints
    only the warnings, so a verdict that does not trust the model is one of those too.
    """
    messages: list[str] = []
    warnings: list[str] = []
    for findings in all_findings:
        # A user's own evaluation may have put in objects that are not strings.
        messages += [str(message) for message in findings.messages]
        warnings += [str(warning) for warning in findings.warnings]
    warnings += saving_warnings

    state.messages = [*messages, *warnings, verdict.message]
    if not verdict.trusted:
        warnings.append(verdict.message)
    state.warnings = warnings
    state.verdict = "trusted" if verdict.trusted else "not trusted"
