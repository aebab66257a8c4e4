"""The commands and snippets of the README and the manual, each page in a folder of its own.

Commands get further overrides that make them short. One that installs or serves is checked as `ELSEWHERE`
says.
"""

import re
import runpy
import shlex
import sys
import tomllib
import warnings
from pathlib import Path

import pytest

import laden

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r"^```(sh|python|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ELSEWHERE = {
    "scripts/test": (".ci/run", "scripts/test"),
    ". .venv/bin/activate": ("scripts/_setup", "-m venv"),
    "pip install -c constraints.txt .": ("scripts/_setup", "pip install"),
    "laden ui": (".ci/wheel", "laden ui"),
}
"""The script that does the same in CI, and how."""
SMALL = "callbacks.structures=null trainer.max_epochs=1 data.trajectories=6 data.validation=2 data.test=2"
SHORTER = {
    "submitit_slurm": "--cfg hydra",  # tests/commands runs a sweep on a real Slurm, where there is one
    "sweep=ablation": f"{SMALL} seed=0 start=warm_up hydra/launcher=basic",
    "sweep=mesh": "seed=0 mesh.dx=1.0,0.625 trainer.max_epochs=1 hydra/launcher=basic",
    "sweep=bench": f"{SMALL} task=wave seed=0 callbacks.baselines.methods=[pod] hydra/launcher=basic",
    "optuna": f"{SMALL} hydra.sweeper.n_trials=2 figures=[]",
    "joblib": f"{SMALL} callbacks=quick figures=[] hydra.launcher.n_jobs=1",
    "experiment=paper": f"{SMALL} callbacks.paper_wave.epochs=2 figures=[]",
    "callbacks=baselines": f"{SMALL} figures=[]",
    "network=": f"{SMALL} callbacks=quick figures=[]",
    "compare_with_paper": f"{SMALL} figures=[]",
    "": "callbacks.structures=null figures=[]",
}
"""The overrides of a `laden train` that holds this text. The first that applies counts."""


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line.replace("scripts/run", "laden train"), comments=True)
        if words == ["scripts/paper_figures"]:
            script = (ROOT / words[0]).read_text("utf-8").replace("$out", "paper").replace(' "$@"', "")
            yield from commands("\n".join(re.findall(r"^laden .*", script, re.MULTILINE)))
        elif words:
            yield words


def run(words, cli):
    if (line := " ".join(words)) in ELSEWHERE:
        script, call = ELSEWHERE[line]
        assert call in (ROOT / script).read_text("utf-8")
        return
    assert words[0] == "laden", line
    shorter = next(own for text, own in SHORTER.items() if text in line).split() * (words[1] == "train")
    keys = {own.partition("=")[0] for own in shorter}
    result = cli(*(own for own in words[1:] if own.partition("=")[0] not in keys), *shorter)
    assert result.code == 0, (line, result.err)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if BLOCK.search(page)])
def test_a_pages_commands_and_snippets_run(name, cli, workplace, monkeypatch, request):
    monkeypatch.syspath_prepend(workplace)
    names = {}
    for block in BLOCK.finditer(page := PAGES[name]):
        language, text = block.groups()
        if language == "yaml":
            path = Path(re.findall(r"`(\S+\.yaml)`", page[: block.start()])[-1])
            path.parent.mkdir(parents=True)
            path.write_text(text, "utf-8")
        elif module := re.match(r"# (\w+)\.py\n", text):
            Path(f"{module[1]}.py").write_text(text, "utf-8")
            sys.modules.pop(module[1], None)
            request.addfinalizer(lambda own=module[1]: sys.modules.pop(own, None))
        elif language == "python":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", laden.LadenWarning)
                exec(text, names)
        else:
            for words in commands(text):
                run(words, cli)
    if "mlflow" in names:
        names["mlflow"].set_tracking_uri(None)


def test_the_scripts_benchmarks_and_extras_that_the_pages_name_exist():
    from benchmarks.__main__ import _PARTS

    text = "\n".join(PAGES.values())
    assert all((ROOT / name).is_file() for name in re.findall(r"\bscripts/\w+", text))
    parts = " ".join(re.findall(r"`scripts/benchmark ([\w ]+)`", text)).split()
    assert set(parts) == set(_PARTS)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert set(re.findall(r"extra `(\w+)`", text)) <= set(extras)


def test_the_api_page_has_every_public_name():
    errors = {"LadenError", "InputError", "ConvergenceError", "LadenWarning"}
    listed = set(re.findall(r"^::: laden\.(\w+)$", PAGES["api.md"], re.MULTILINE))
    assert listed == {*laden.__all__, "training", "evaluation"} - errors


def test_one_command_knows_how_to_redraw_every_picture():
    drawings = runpy.run_path(str(ROOT / "scripts" / "_pictures.py"))["drawings"]()
    assert set(drawings) == {*ROOT.glob("docs/images/*.png"), *ROOT.glob("examples/*.png")}
