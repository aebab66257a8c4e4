import subprocess
import sys

import pytest
from launching import stored_runs
from sqlalchemy.orm import Session

from laden.tracking._dataset import training_dataset
from laden.tracking._store import Store
from laden.tracking._tracker import Tracker

JOB = """
import sys
from laden.tracking._store import Store
from laden.tracking._tracker import KIND_TAG, Tracker

for _ in range(2):
    Tracker(Store.chosen(), "laden", sys.argv[1], "name", {KIND_TAG: "run"})
"""


@pytest.mark.slow
def test_four_processes_create_one_store_and_find_their_runs_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    processes = [subprocess.Popen([sys.executable, "-c", JOB, key]) for key in "abcd"]
    assert [process.wait() for process in processes] == [0] * 4
    assert sorted(run.data.tags["laden.key"] for run in stored_runs()) == list("abcd")


def test_a_job_that_another_overtakes_in_naming_their_dataset_gets_it_too(tmp_path, monkeypatch):
    store = Store.at(f"sqlite:///{tmp_path}/mlflow.db")
    slower, faster = (Tracker(store, "laden", key, "name", {}) for key in "ab")
    parameters = {"data.path": "u.npy", "data.fingerprint": "abc"}
    add_all = Session.add_all

    def overtaken(session, rows):  # MLflow has found no such dataset, and is about to add it
        monkeypatch.setattr(Session, "add_all", add_all)
        faster._log_dataset(training_dataset(parameters))
        add_all(session, rows)

    monkeypatch.setattr(Session, "add_all", overtaken)
    slower._log_dataset(training_dataset(parameters))
    for tracker in (slower, faster):
        inputs = store.client().get_run(tracker.id).inputs.dataset_inputs
        assert [used.dataset.name for used in inputs] == ["u.npy"]
