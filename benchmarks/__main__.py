"""Run the benchmarks and write their tables."""

import argparse
import os
import platform
import warnings
from pathlib import Path

import torch

from laden._errors import LadenError, LadenWarning
from laden.benchmarks._accuracy import accuracy
from laden.benchmarks._peers import peers
from laden.benchmarks._processes import processes
from laden.benchmarks._speed import speed
from laden.training._trainer import contained

_PARTS = {"speed": speed, "processes": processes, "accuracy": accuracy, "peers": peers}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(_PARTS)}; default: all")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the folder of public data")
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"there is no part {min(unknown)}; use any of {', '.join(_PARTS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, one thread in use, torch {torch.__version__}")
    if not options.data.is_dir():
        print(
            f"There is no folder {options.data}, so the cases on public data are left out; see "
            "docs/results.md."
        )
    for name in options.parts or _PARTS:
        try:
            with contained(1):
                warnings.simplefilter("ignore", LadenWarning)
                table = _PARTS[name](options.data)
            table.write(options.out / name)
        except LadenError as error:
            parser.exit(1, f"{error}\n")
        print(f"\n## {name}\n\n{table.markdown()}", flush=True)


if __name__ == "__main__":
    main()
