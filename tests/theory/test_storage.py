import json
from pathlib import Path

import numpy as np
import pytest
from formulas import SINE
from stored_kinds import KINDS, member_of, numbers_of, opened, words_of

import laden
from laden.lagrangians import Formula
from laden.theory._formats import FORMAT_VERSION, upgrade_description

RELEASED = sorted((Path(__file__).parents[1] / "fixtures").glob("format_*"))
STORED_KINDS = [folder for release in RELEASED for folder in sorted(release.glob("kinds/*"))]


@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: path.name)
def test_released_models_open_and_predict_as_they_did(folder):
    theory, expected = laden.load(folder / "model"), np.load(folder / "prediction.npy")
    np.testing.assert_allclose(theory.propagate(expected[0], expected[1], 40), expected, atol=1e-10)
    assert theory.equation().formula == "u_tt = 1.000 u_xx - 1.000 sin(u)"


@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: path.name)
def test_an_upgraded_description_has_all_that_a_present_one_has(folder, tmp_path):
    stored = json.loads((folder / "model" / "model.json").read_bytes())
    laden.load(folder / "model").save(tmp_path)
    present = json.loads((tmp_path / "model.json").read_bytes())
    assert stored["format_version"] == int(folder.name.removeprefix("format_"))
    assert upgrade_description(stored).keys() == present.keys()
    assert upgrade_description(stored)["mesh"].keys() == present["mesh"].keys()
    assert upgrade_description(present) == present


# Before format 8 the stored forecasts of these kinds, from noisy rows, are those of the L_d beside the
# formula. That L_d must still give them. The formula forecasts by itself, within their band.
FORECAST_BY_THE_STENCIL = ("noise_formula", "own_density_network")


def kind_and_format(folder):
    return f"{folder.name}-{folder.parents[1].name}"


@pytest.mark.filterwarnings("ignore::laden.LadenWarning")
@pytest.mark.parametrize("folder", STORED_KINDS, ids=kind_and_format)
def test_a_released_model_of_any_kind_answers_as_it_did_before_it_was_saved(folder):
    theory = opened(folder)
    assert words_of(theory) == json.loads((folder / "answers.json").read_bytes())
    expected = np.load(folder / "answers.npz")
    recording = dict(np.load(folder / "recording.npz"))
    numbers = numbers_of(theory, recording)
    assert set(numbers) >= set(expected)
    if folder.name in FORECAST_BY_THE_STENCIL and folder.parents[1].name < "format_8":
        low, _, high = expected["forecast"]
        _, mean, _ = numbers["forecast"]
        assert np.mean((low <= mean) & (mean <= high)) > 0.95
        numbers["forecast"] = numbers_of(laden.Theory(theory._system.stencil), recording)["forecast"]
    if folder.parents[1].name < "format_8" and "energy" in expected:
        # The stored energies are those of each two rows by themselves. A formula now interpolates more rows.
        u = recording["u"]
        member = member_of(theory, recording)
        numbers["energy"] = np.concatenate([member.energy(u[row : row + 2]) for row in range(len(u) - 1)])
    for question, answer in expected.items():
        # A forecast comes from an iteration that stops far above rounding, where machines may differ.
        tolerance = 1e-6 if question == "forecast" else 1e-9
        size = max(np.abs(answer).max(), 1.0)
        np.testing.assert_allclose(numbers[question], answer, atol=tolerance * size, rtol=0, err_msg=question)


@pytest.mark.parametrize("folder", STORED_KINDS, ids=kind_and_format)
def test_a_released_model_of_any_kind_loses_nothing_when_it_is_saved_again(folder, tmp_path):
    opened(folder).save(tmp_path)
    stored = json.loads((folder / "model" / "model.json").read_bytes())
    # The description holds the checksum of the tensors.
    assert json.loads((tmp_path / "model.json").read_bytes()) == upgrade_description(stored)


def test_each_kind_has_a_fixture():
    assert {folder.name for folder in STORED_KINDS} == set(KINDS)


def test_each_format_has_its_fixture():
    assert [folder.name for folder in RELEASED] == [f"format_{n + 1}" for n in range(FORMAT_VERSION)]


@pytest.mark.parametrize(
    ("text", "parts", "boundary"),
    [
        ("u_t^2/2 - u_x^2/8 - u_x^4/40", {"lattice": True}, "periodic"),
        ("u phi_t/2 + v psi_t/2 + u v", {"ends": [{"u": "free", "v": "pinned"}] * 2}, "learned"),
    ],
)
def test_a_lattice_and_ends_for_each_field_are_stored(text, parts, boundary, tmp_path):
    theory = laden.exact(Formula(0.01, 0.1, text, **parts), 21, boundary=boundary)
    theory.save(tmp_path)
    row = 0.1 * np.sin(np.linspace(0, np.pi, 21)[:, None]) ** 4 * np.ones(theory.components)
    np.testing.assert_array_equal(laden.load(tmp_path).propagate(row, row, 9), theory.propagate(row, row, 9))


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
