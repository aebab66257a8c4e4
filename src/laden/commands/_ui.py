"""`laden ui`: serve the MLflow dashboard of the tracking store."""

import os
import signal
import socket
import subprocess
import sys
import time
import webbrowser
from contextlib import suppress

from laden._checks import whole
from laden._errors import InputError
from laden.commands._invocation import Invocation
from laden.tracking._store import Store, TrackingError


def _announce(address: str, browser: bool) -> None:
    print(f"The dashboard is at {address}", flush=True)
    if browser and sys.stdout.isatty():
        webbrowser.open(address)


def _answers(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host, port), 1):
        return True
    return False


def run(invocation: Invocation) -> int:
    config, store = invocation.settings(), Store.chosen()
    if store.is_server:
        store.knock()
        _announce(str(store), config["browser"])
        return 0
    host, port = str(config["host"]), whole("port", config["port"])
    try:
        socket.create_server((host, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}); choose another with port=.") from None
    experiments = store.require().client().search_experiments(order_by=["last_update_time DESC"])
    pages = (f"/#/experiments/{e.experiment_id}/runs" for e in experiments if e.name != "Default")
    page = next(pages, "/#/") + "?workflowType=machine_learning"  # MLflow would open its GenAI view
    options = {"backend-store-uri": store.uri, "host": host, "port": port, "workers": 1}
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        *(f"--{key}={value}" for key, value in options.items()),
    ]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    # The server starts processes of its own, so it gets a group that can be stopped as one.
    server = subprocess.Popen(
        [*command, "--uvicorn-opts=--log-level warning"], env=environment, process_group=0
    )
    signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        while server.poll() is None and not _answers(host, port):
            time.sleep(0.2)
        if server.poll() is None:
            _announce(f"http://{host}:{port}{page}", config["browser"])
        raise TrackingError(f"The MLflow server stopped with code {server.wait()}; see its message above.")
    except KeyboardInterrupt:
        return 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGTERM)
        server.wait()
