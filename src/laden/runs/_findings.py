"""Write what the callbacks found to a run's folder. One bad name or value never holds back the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from laden._atomic import write_json, write_text
from laden.evaluation._base import Findings
from laden.records._baselines import baselines_table
from laden.records._names import file_name
from laden.records._report import equation_latex
from laden.records._run import RunFolder


def save_findings(folder: RunFolder, findings: Sequence[Findings]) -> list[str]:
    """Returns a warning for each entry that had to be left out."""
    metrics: dict[str, float] = {}
    arrays: dict[str, Any] = {}
    warnings = []

    def plain_array(name: str, value: Any) -> None:
        if (array := np.asarray(value)).dtype.hasobject or name in ("file", "allow_pickle"):
            raise TypeError("it is no plain array under a free name")
        arrays[name] = array

    def number(name: str, value: Any) -> None:
        array = np.real_if_close(np.asarray(value.detach() if hasattr(value, "detach") else value))
        if array.dtype.kind not in "biuf":
            raise TypeError("it is no real number")
        metrics[name] = float(array.item())

    def document(name: str, value: Any) -> None:
        write_json(folder.path / "findings" / f"{file_name(name)}.json", value)

    for found in findings:
        for entries, keep in (
            (found.metrics, number),
            (found.arrays, plain_array),
            (found.documents, document),
        ):
            for name, value in entries.items():
                try:
                    keep(str(name), value)
                except (TypeError, ValueError) as error:
                    warnings.append(f"The finding {name!r} is left out: {error}.")
    folder.save_numbers("metrics", metrics)
    folder.save_arrays(arrays)
    if baselines := baselines_table(folder.numbers()):
        baselines.write(folder.path / "findings" / "baselines")
    if isinstance(equation := folder.document("equation"), dict) and {"formula", "fits"} <= equation.keys():
        write_text(
            folder.path / "findings" / "equation.tex", equation_latex(equation["formula"], equation["fits"])
        )
    return warnings
