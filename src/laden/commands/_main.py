"""The `laden` command: choose a subcommand, and turn errors and signals into one line and an exit code."""

import os
import signal
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import laden

COMMANDS = {
    "train": "learn a Lagrangian, evaluate it and log it to MLflow; -m sweeps",
    "predict": "continue a field: model=DIR initial=FILE steps=N out=FILE.npy",
    "waves": "find travelling waves: model=DIR [mode=1 amplitude=1] out=FILE.json",
    "report": "rebuild figures and tables from stored runs: [sweep=NAME] out=DIR",
    "ui": "open the MLflow dashboard",
}
FAILURE, BAD_INPUT = 1, 2

_USAGE = "\n".join(
    [
        "usage: laden COMMAND [key=value ...]",
        "",
        "Learn the discrete Lagrangian density of a variational PDE from field data.",
        "",
        *(f"  {name:9}{purpose}" for name, purpose in COMMANDS.items()),
        "",
        "`laden COMMAND --help` lists a command's settings.",
    ]
)


def complain(message: object) -> None:
    print(f"laden: {' '.join(str(message).split())}", file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    if isinstance(error, laden.LadenError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory; use less data, or a lower optimiser.batch_size."
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path."
    return f"{type(error).__name__}: {error} (HYDRA_FULL_ERROR=1 shows where it arose)."


def _run(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(_USAGE)
        return 0 if arguments else BAD_INPUT
    if arguments[0] == "--version":
        print(f"laden {laden.__version__}")
        return 0
    if arguments[0] not in COMMANDS:
        raise laden.InputError(f"There is no command {arguments[0]!r}; use one of {', '.join(COMMANDS)}.")
    from laden.commands._invocation import Invocation

    invocation = Invocation.parse(arguments[0], arguments[1:])
    return 0 if invocation.show() else import_module(f"laden.commands._{arguments[0]}").run(invocation)


def main() -> int:
    received = signal.SIGINT

    def stop(number: int, frame: Any) -> None:
        nonlocal received
        received = signal.Signals(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    warnings.showwarning = lambda message, *_, **__: complain(message)
    sys.path.append(str(Path.cwd()))  # so that a _target_ can name a module of the user's
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:])
    except KeyboardInterrupt:
        complain(f"Stopped by {received.name}." + " The same command resumes." * (sys.argv[1] == "train"))
        return 128 + received
    except Exception as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        complain(explain(error))
        return BAD_INPUT if isinstance(error, laden.InputError) else FAILURE
