"""A family through the command line and MLflow."""

import json
from pathlib import Path

import numpy as np
import pytest
from small_fields import DT, DX, waves

from laden.tracking.pyfunc import _load_pyfunc


@pytest.mark.slow
def test_from_a_file_to_a_prediction_and_a_branch(cli):
    values, new = [0.5, 0.8, 1.3], waves(9, 1.1)
    np.savez("runs.npz", u=[waves(seed, T) for seed, T in enumerate(values)], T=values, dt=DT, dx=DX)
    np.save("start.npy", new[:2])
    trained = cli(
        "train", "data=file", "data.path=runs.npz", "data.axes=ktx", "data.parameters=T", "without=['u^3']"
    )
    assert trained.code == 0, trained.err
    assert "1.000 T u_xx" in trained.out and "Trusted" in trained.out
    (model,) = Path("outputs/runs").rglob("model/model.json")
    assert json.loads((model.parents[1] / "metrics.json").read_bytes())["propagation/relative_l2"] < 1e-6
    common = f"model={model.parent}", "initial=start.npy", "steps=79", "out=future.npy"
    assert "at={T:0.5}" in cli("predict", *common).err
    assert cli("predict", *common, "at={T:1.1}").code == 0
    np.testing.assert_allclose(np.load("future.npy"), new[:80], atol=1e-6)
    served = _load_pyfunc(str(model.parent)).predict({"u0": new[0], "u1": new[1], "T": 1.1, "steps": 80})
    np.testing.assert_allclose(served, new, atol=1e-6)
    assert cli("waves", common[0], "find=branch", "parameter=T", "out=branch.json", "figures=[png]").code == 0
    assert json.loads(Path("branch.json").read_bytes())["waves"][-1]["value"] == pytest.approx(1.3)


@pytest.mark.slow
def test_generated_by_a_list_in_the_config(cli):
    equation = (
        "equation=formula",
        'equation.lagrangian="u phi_t/2 + u^3/6"',
        'equation.dissipation="nu u_x^2/2"',
    )
    result = cli(
        "train", "data=accurate", *equation, "data.parameters={nu:[0.2,0.3,0.5]}", "data.amplitude=0.5"
    )
    assert result.code == 0, result.err
    assert "u_t = 1.000 nu u_xx - 1.000 u u_x" in result.out and "Trusted" in result.out
