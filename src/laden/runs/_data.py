"""From the config groups data, equation and mesh to a `Dataset`."""

from dataclasses import dataclass, replace
from typing import Any

from laden._checks import number, read_group, whole
from laden.data._dataset import Dataset
from laden.data._sources import Degradation, generated, observed, plan_mesh
from laden.data.readers._field import FileSettings
from laden.data.readers._reading import read_files
from laden.runs._targets import equation_from
from laden.training._settings import Settings


@dataclass(frozen=True)
class _Domain:
    dt: float
    dx: float
    length: float
    duration: float
    dy: float | None = None
    breadth: float | None = None


@dataclass(frozen=True)
class _Source:
    name: str
    boundary: Any
    test: Any
    stride_t: int
    stride_x: int
    noise: float

    @property
    def degradation(self) -> Degradation:
        return Degradation(self.stride_t, self.stride_x, self.noise)


@dataclass(frozen=True)
class _Generated(_Source):
    trajectories: int
    validation: int
    amplitude: float
    velocity: float
    periods: float | None = None
    """Only accurate data has it."""
    parameters: Any = None

    def load(self, config: dict[str, Any], settings: Settings) -> Dataset:
        domain = read_group(_Domain, "mesh", config.get("mesh") or {})
        sides = [
            (domain.dx, domain.length),
            *([(domain.dy, domain.breadth or domain.length)] if domain.dy else []),
        ]
        mesh, steps = plan_mesh(
            domain.dt,
            [step for step, _ in sides],
            [side for _, side in sides],
            domain.duration,
            self.boundary,
        )
        train, validation, test = (
            whole(f"data.{n}", getattr(self, n)) for n in ("trajectories", "validation", "test")
        )
        sizes = (
            number("data.amplitude", self.amplitude, zero=True),
            number("data.velocity", self.velocity, zero=True),
        )
        equation = equation_from(config["equation"])
        return generated(
            equation,
            mesh,
            steps,
            (train, validation, test),
            *sizes,
            self.degradation,
            settings.seed,
            number("data.periods", self.periods) if self.name == "accurate" else None,
            self.parameters,
        )


@dataclass(frozen=True)
class _File(_Source):
    path: Any
    key: Any
    axes: str | None
    dt: float | None
    dx: float | None
    check_seam: bool
    decimal: str | None
    labels: str | None
    reference: bool
    dy: float | None = None
    inputs: Any = None
    parameters: Any = None

    def load(self, config: dict[str, Any], settings: Settings) -> Dataset:
        reading = read_files(
            FileSettings(
                self.path,
                self.key,
                self.axes,
                self.decimal,
                self.labels,
                plane=self.dy is not None,
                inputs=self.inputs,
                parameters=self.parameters,
            )
        )
        steps, notes = reading.steps(self.dt, self.dx, self.dy, "data.")
        dataset = observed(
            reading.trajectories,
            steps[0],
            steps[1:],
            self.boundary,
            is_complex=reading.is_complex,
            degradation=self.degradation,
            test=self.test,
            check_seam=self.check_seam,
            seed=settings.seed,
            inputs=reading.inputs,
            parameters=reading.parameters,
            resampling_error=reading.resampling_error,
            equation=equation_from(config["equation"]) if self.reference else None,
        )
        return replace(dataset, notes=(reading.summary, *notes, *dataset.notes), units=reading.units)


def load_dataset(config: dict[str, Any], settings: Settings) -> Dataset:
    if config["data"]["name"] == "file":
        return read_group(_File, "data", config["data"]).load(config, settings)
    return read_group(_Generated, "data", config["data"]).load(config, settings)
