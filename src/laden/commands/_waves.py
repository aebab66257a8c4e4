"""`laden waves`: a survey of a model's travelling waves."""

from typing import Any

from laden._atomic import write_json
from laden.commands._invocation import Invocation
from laden.commands._stored import open_model, output_file
from laden.records._tables import Table
from laden.theory._travelling_waves import TravellingWave, describe_waves


def _listed(value: Any) -> list[Any] | None:
    return value if value is None or isinstance(value, list) else [value]


def _speed(wave: TravellingWave) -> str:
    return f"{wave.speed:+.9g}" + (f" ± {error:.1g}" if (error := wave.standard_error) > 0 else "")


def run(invocation: Invocation) -> int:
    config = invocation.settings()
    out = config["out"] and output_file(config["out"], ".json")
    waves = open_model(config).travelling_waves(_listed(config["mode"]), _listed(config["amplitude"]))
    if waves:
        rows: list[list[Any]] = [
            [str(w.mode), w.amplitude, _speed(w), w.residual, w.status, w.reason] for w in waves
        ]
        print(Table(["mode", "amplitude", "speed", "residual", "status", "reason"], rows).text())
    print(describe_waves(waves))
    if out:
        write_json(out, [wave.as_dict() for wave in waves])
    return 0
