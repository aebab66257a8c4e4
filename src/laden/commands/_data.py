"""From the config groups data, equation and mesh to a `Dataset`."""

from dataclasses import dataclass, replace
from math import isclose
from typing import Any

from laden._checks import number, read_group, whole
from laden._errors import InputError
from laden.commands._targets import equation_from
from laden.data._dataset import Dataset
from laden.data._sources import Degradation, generated, observed, plan_mesh
from laden.data.readers._reading import FileSettings, read_files
from laden.training._settings import Settings


@dataclass(frozen=True)
class _Domain:
    dt: float
    dx: float
    length: float
    duration: float


@dataclass(frozen=True)
class _Source:
    name: str
    boundary: str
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

    def load(self, config: dict[str, Any], settings: Settings) -> Dataset:
        domain = read_group(_Domain, "mesh", config.get("mesh") or {})
        mesh, steps = plan_mesh(domain.dt, domain.dx, domain.length, domain.duration, self.boundary)
        train, validation, test = (
            whole(f"data.{n}", getattr(self, n)) for n in ("trajectories", "validation", "test")
        )
        sizes = (
            number("data.amplitude", self.amplitude, zero=True),
            number("data.velocity", self.velocity, zero=True),
        )
        equation = equation_from(config["equation"])
        return generated(
            equation, mesh, steps, (train, validation, test), *sizes, self.degradation, settings.seed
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

    def load(self, config: dict[str, Any], settings: Settings) -> Dataset:
        reading = read_files(FileSettings(self.path, self.key, self.axes, self.decimal, self.labels))
        notes, steps = [reading.summary], []
        for name, given, stored in (("dt", self.dt, reading.dt), ("dx", self.dx, reading.dx)):
            if given is None and stored is None:
                raise InputError(f"The file has no coordinates that give {name}; set data.{name}.")
            steps.append(number(f"data.{name}", stored if given is None else given))
            if stored and not isclose(stored, steps[-1], rel_tol=1e-4):
                notes.append(f"data.{name}={given:g} is used, although the file gives {stored:g}.")
        dataset = observed(
            reading.trajectories,
            steps[0],
            steps[1],
            self.boundary,
            is_complex=reading.is_complex,
            degradation=self.degradation,
            test=self.test,
            weak=settings.loss.residual == "weak",
            check_seam=self.check_seam,
            seed=settings.seed,
            equation=equation_from(config["equation"]) if self.reference else None,
        )
        return replace(dataset, notes=(*notes, *dataset.notes))


def load_dataset(config: dict[str, Any], settings: Settings) -> Dataset:
    if config["data"]["name"] == "file":
        return read_group(_File, "data", config["data"]).load(config, settings)
    return read_group(_Generated, "data", config["data"]).load(config, settings)
