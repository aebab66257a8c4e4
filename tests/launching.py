"""Run laden and MLflow as processes, and look at what they stored."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

from laden.tracking._store import Store

QUICK = ("callbacks=quick", "figures=[]", "data.trajectories=6", "data.validation=2", "data.test=2")


def launch(*arguments, **options):
    command = [sys.executable, "-m", "laden", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_for(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def stored_runs(kind=None):
    client = Store.chosen().client()
    runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    return [run for run in runs if kind in (None, run.data.tags["laden.kind"])]


def read(path):
    return json.loads(Path(path).read_bytes())
