"""The `laden` command: choose a subcommand, and turn errors and signals into one line and an exit code."""

import atexit
import gc
import os
import signal
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import laden
from laden._console import BAD_INPUT, FAILURE, complain, explain
from laden.commands._usage import COMMANDS, USAGE


def _run(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(USAGE)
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
    gc.set_threshold(
        200_000
    )  # the imports make millions of lasting objects, and searching them takes a second
    atexit.register(gc.freeze)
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
