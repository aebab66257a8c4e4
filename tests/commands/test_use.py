"""The commands that use a stored model or run."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from formulas import DT, DX, SINE, SPEEDS, leapfrog
from launching import read
from learned import learned

import laden

RELEASED = pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parents[1] / "fixtures").iterdir()), ids=lambda path: path.name
)
FIELD = leapfrog(SINE, SINE, 19)


@pytest.fixture
def stored(cli, linear):
    linear.save("model")
    np.save("u.npy", FIELD)
    return cli


def test_predict_continues_the_last_two_rows(stored):
    assert stored("predict", "model=model", "initial=u.npy", "steps=10", "out=next.npy").code == 0
    np.testing.assert_allclose(np.load("next.npy"), leapfrog(FIELD[-2], FIELD[-1], 10), atol=1e-6)


def test_predict_takes_batches_and_thins_a_finer_file(stored):
    fine = np.repeat(np.stack([FIELD, -FIELD]), 2, axis=2)
    np.savez("fine.npz", u=fine, t=DT * np.arange(20), x=DX / 2 * np.arange(40))
    assert "Thinning" in stored("predict", "model=model", "initial=fine.npz", "steps=3", "out=next.npy").out
    np.testing.assert_allclose(np.load("next.npy")[1], -leapfrog(FIELD[-2], FIELD[-1], 3), atol=1e-6)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("model=outputs", "no model.json"),
        ("out=u.npy", "overwrite"),
        ("out=u.txt", ".npy file"),
        ("steps=-1", "steps"),
    ],
)
def test_predict_refuses(stored, override, cause):
    done = stored("predict", "model=model", "initial=u.npy", "out=next.npy", override)
    assert done.code == 2
    assert cause in done.err
    assert not Path("next.npy").exists()


def test_waves(stored):
    assert stored("waves", "model=model", "mode=1", "amplitude=1", "out=waves.json").code == 0
    assert [wave["speed"] for wave in read("waves.json")] == pytest.approx([SPEEDS[1], -SPEEDS[1]])


@pytest.mark.parametrize(
    ("overrides", "words", "figure"),
    [
        (
            ["find=branch", "amplitude=[0.5,1]", "periods=1"],
            "A branch of 30 waves, of which 0 are unstable",
            "branch",
        ),
        (["find=standing", "periods=1"], "The standing wave is verified", "structure"),
        (["find=states"], "stable", None),
        (["find=kink"], "The kink is absent", None),
        (["find=breather"], "The breather is absent", None),
    ],
)
def test_waves_finds_other_structures(stored, overrides, words, figure):
    done = stored("waves", "model=model", *overrides, "out=found.json", "figures=png")
    assert (done.code, words in done.out) == (0, True)
    assert read("found.json")
    assert figure is None or Path(f"found.{figure}.png").is_file()


@pytest.mark.parametrize(
    ("law", "overrides", "words", "figure"),
    [
        ("focusing", ["find=soliton", "frequency=0.5"], "The soliton is verified", "structure"),
        (
            "focusing",
            ["find=branch", "kind=soliton", "frequency=[0.4,0.5]"],
            "solitons, of which 0 are unstable",
            "branch",
        ),
        ("burgers", ["find=front", "left=1", "right=0"], "speed 0.5", "spectrum"),
    ],
)
def test_waves_finds_solitons_and_fronts(cli, law, overrides, words, figure):
    learned(law).save("model")
    done = cli("waves", "model=model", *overrides, "out=found.json", "figures=png")
    assert (done.code, words in done.out, done.err) == (0, True, "")
    assert Path(f"found.{figure}.png").is_file()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["find=breather", "frequency=-3"], "frequency"),
        (["find=soliton"], "height"),
        (["find=ripple"], "find"),
        (["find=branch", "amplitude=1"], "least and the greatest"),
        (["figures=png"], "out="),
    ],
)
def test_waves_refuses(stored, overrides, cause):
    done = stored("waves", "model=model", *overrides)
    assert (done.code, cause in done.err) == (2, True)


@pytest.mark.slow
@RELEASED
def test_a_released_run_can_be_reported_and_its_config_composed(cli, folder):
    assert cli("report", f"run={folder}", "out=report", "figures=png").code == 0
    assert Path(f"report/{folder.name}/prediction.png").is_file()
    assert "SineGordon" in cli("train", "-cd", folder, "-cn", "config", "--cfg", "job").out


@pytest.mark.slow
@RELEASED
def test_a_released_checkpoint_resumes(cli, folder):
    shutil.copytree(folder / "checkpoints", "run/checkpoints")
    done = cli("train", "-cd", folder, "-cn", "config", "figures=[]", "hydra.run.dir=run")
    assert (done.code, "Resuming" in done.out) == (0, True)
    expected = np.load(folder / "prediction.npy")
    np.testing.assert_allclose(laden.load("run").propagate(*expected[:2], 40), expected, atol=1e-10)


@pytest.mark.parametrize("command", ["train", "predict", "waves", "report", "ui"])
def test_help(cli, command):
    assert command in cli("--help").out
    assert f"usage: laden {command}" in cli(command, "--help").out
