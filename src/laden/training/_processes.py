"""Start the further processes in which `laden train` and `laden.fit` train on several devices.

Lightning would run the whole command again in each. Here a helper gets the prepared training from the first
process, so the data is read, the model is selected and the run is recorded only once. A helper runs this
module, reads its work from its standard input, and exits when that is closed.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

import cloudpickle
import torch
from lightning_fabric.plugins.environments.lightning import find_free_network_port
from pytorch_lightning.plugins.environments import LightningEnvironment

from laden._console import error_message
from laden._errors import InputError, LadenError

# What a helper prints once it has read its work. The first process would wait in vain for one that has
# failed.
_READY = b"ready\n"

# The variables that Lightning sets for torch.distributed. A later run in this process must not find them.
_ADDRESS_VARIABLES = ("MASTER_ADDR", "MASTER_PORT")


class LocalProcess(LightningEnvironment):
    """Tells Lightning that this is one of the processes of this machine which laden has started."""

    def __init__(self, rank: int, port: int) -> None:
        super().__init__()
        self._rank = rank
        self._port = port

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return "127.0.0.1"

    @property
    def main_port(self) -> int:
        return self._port

    def local_rank(self) -> int:
        return self._rank

    def node_rank(self) -> int:
        return 0


Work = Callable[[LocalProcess], object]


def first_process() -> LocalProcess:
    return LocalProcess(0, find_free_network_port())


@contextmanager
def helpers_running(work: Work, first: LocalProcess, process_count: int) -> Iterator[None]:
    """Have all processes but the first do the work, for as long as the first is within the block."""
    with ExitStack() as cleanup:
        cleanup.enter_context(_process_group_closed_afterwards())
        errors = cleanup.enter_context(tempfile.TemporaryFile())
        helpers = []
        for _ in range(1, process_count):
            # In a session of its own a helper misses a Ctrl-C, and is stopped by the first process instead.
            helper = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                start_new_session=True,
            )
            cleanup.callback(_stop, helper)
            helpers.append(helper)

        pickled_work = _pickled(work) if helpers else b""
        for rank, helper in enumerate(helpers, 1):
            _hand_over(helper, (sys.path, pickled_work, rank, first.main_port), errors)
        try:
            yield
        except RuntimeError as error:
            # torch says only that a connection was closed.
            if any(helper.poll() for helper in helpers):
                raise _failure_of_helper(errors) from error
            raise


def _pickled(work: Work) -> bytes:
    try:
        return bytes(cloudpickle.dumps(work))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"Several devices need a network, loss terms and callbacks that can be pickled ({error}); mend "
            "that, or set trainer.devices=1."
        ) from error


def _hand_over(helper: subprocess.Popen[bytes], message: object, errors: IO[bytes]) -> None:
    assert helper.stdin is not None and helper.stdout is not None
    with suppress(BrokenPipeError):
        pickle.dump(message, helper.stdin)
        helper.stdin.flush()
    if helper.stdout.readline() != _READY:
        raise _failure_of_helper(errors)


def _failure_of_helper(errors: IO[bytes]) -> LadenError:
    errors.seek(0)
    lines = errors.read().decode(errors="replace").splitlines() or ["It was killed."]
    return LadenError(f"Another process of this training has failed: {lines[-1]} Try trainer.devices=1.")


def _stop(helper: subprocess.Popen[bytes]) -> None:
    helper.kill()
    with suppress(BrokenPipeError):
        helper.communicate()


@contextmanager
def _process_group_closed_afterwards() -> Iterator[None]:
    """Leave this process as one that trains alone, so that it can save, test and begin another run."""
    former_values = {name: os.environ.get(name) for name in _ADDRESS_VARIABLES}
    try:
        yield
    finally:
        if torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        for name, value in former_values.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


def _exit_when_input_closes() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)  # `sys.exit` would end only this thread


def _help() -> None:
    """Do the work that the first process sends."""
    # Nothing reads the pipe after the first line, so all else that is printed goes with the errors.
    to_first_process = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    sys.path[:], pickled_work, rank, port = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_when_input_closes, daemon=True).start()
    work = pickle.loads(pickled_work)
    to_first_process.write(_READY)
    work(LocalProcess(rank, port))


if __name__ == "__main__":
    try:
        _help()
    except Exception as failure:
        print(error_message(failure), file=sys.stderr, flush=True)
        os._exit(1)
