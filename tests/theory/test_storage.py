import json
from pathlib import Path

import numpy as np
import pytest
from formulas import SINE

import laden

RELEASED = sorted((Path(__file__).parents[1] / "fixtures").glob("format_*"))


@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: path.name)
def test_released_models_open_and_predict_as_they_did(folder):
    theory, expected = laden.load(folder / "model"), np.load(folder / "prediction.npy")
    np.testing.assert_allclose(theory.propagate(expected[0], expected[1], 40), expected, atol=1e-10)
    assert theory.equation().formula == "u_tt = 1.000 u_xx - 1.000 sin(u)"


def test_saving_twice_keeps_only_the_later_model(linear, sine_gordon, tmp_path):
    linear.save(tmp_path)
    sine_gordon.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2
    np.testing.assert_array_equal(
        laden.load(tmp_path).propagate(SINE, SINE), sine_gordon.propagate(SINE, SINE)
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 99}, "newer"), ({"components": 2}, "damaged"), ({"mesh": None}, "damaged")],
)
def test_a_wrong_description_is_refused(linear, tmp_path, change, cause):
    linear.save(tmp_path)
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(laden.InputError, match=cause):
        laden.load(tmp_path)


@pytest.mark.parametrize("pattern", ["*.json", "*.safetensors"])
def test_a_truncated_file_is_refused(linear, tmp_path, pattern):
    linear.save(tmp_path)
    (path,) = tmp_path.glob(pattern)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(laden.InputError, match="damaged"):
        laden.load(tmp_path)
