"""`laden ui`: serve the MLflow dashboard of the tracking store."""

import os
import signal
import socket
import subprocess
import sys
import time
import webbrowser
from contextlib import suppress
from pathlib import Path

from laden._checks import whole
from laden._errors import InputError
from laden.commands._invocation import Invocation
from laden.tracking._environment import SERVER
from laden.tracking._store import Store, TrackingError
from laden.tracking._view import opening_page


def _announce(address: str, browser: bool) -> None:
    print(f"The dashboard is at {address}", flush=True)
    if browser and sys.stdout.isatty():
        webbrowser.open(address)


def _answers(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host, port), 1):
        return True
    return False


def _stop(server: subprocess.Popen[bytes]) -> None:
    """The server starts processes of its own, which go with it."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(server.pid)], capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGTERM)
    server.wait()


def run(invocation: Invocation) -> int:
    config, store = invocation.settings(), Store.chosen()
    if store.is_server:
        _announce(str(store).rstrip("/") + opening_page(store), config["browser"])
        return 0
    host, port = str(config["host"]), whole("port", config["port"])
    try:
        socket.create_server((host, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}); choose another with port=.") from None
    page, log = opening_page(store.require()), (store.file.parent if store.file else Path()) / "ui.log"
    options = {"backend-store-uri": store.uri, "host": host, "port": port, "workers": 1}
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        *(f"--{key}={value}" for key, value in options.items()),
    ]
    with log.open(
        "wb"
    ) as output:  # MLflow's assistant and previews cannot be turned off, and print tracebacks
        server = subprocess.Popen(
            command, env=SERVER | dict(os.environ), stdout=output, stderr=output, start_new_session=True
        )
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        while server.poll() is None and not _answers(host, port):
            time.sleep(0.2)
        if server.poll() is None:
            _announce(f"http://{host}:{port}{page}", config["browser"])
        raise TrackingError(f"The MLflow server stopped with code {server.wait()}; {log} has its messages.")
    except KeyboardInterrupt:
        return 0
    finally:
        _stop(server)
