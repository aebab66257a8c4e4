import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTED = {
    "paper": r"is \de-(0[4-9]|1\d)\.\s.*speed 1\.009",
    "own_file": r"u_tt = 6400\.000 u_xx - 0\.250 u.*mm\^2/ms\^2 for u_xx",
    "cantilever": r"u_tt = -0\.250 u_xxxx.*left end: clamped\sright end: free\sTrusted",
    "scan": r"= (59\.[5-9]|60\.[0-5]) ± ",
    "own_network": r"err by \de-0[4-9]\..*Trusted",
    "potential": r"Trusted.*verified, with the speed 1\.9[56]\d*; the true one has 1\.959",
    "sensors": r"recovered to within \de-0[3-9]",
    "solitons": r"charge 1\.9200, and is stable.*frequency 0\.70[67]\d*, the waves become stable",
    "bifurcation": r"become unstable.*amplitude 0\.513\d* .*the amplitude turns back.*is unstable",
    "baseline": r"sine_gordon +linear map +\d.*4 finished.*baselines/linear map/relative_l2",
    "sweep": r"4 finished",
}


def test_every_example_is_run_and_has_its_picture():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == set(PRINTED)
    assert {path.stem for path in EXAMPLES.glob("*.png")} == set(PRINTED)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRINTED)
@pytest.mark.filterwarnings("ignore")
def test_an_example_prints_its_result_and_draws(name, workplace, capfd):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    printed = capfd.readouterr().out
    assert re.search(PRINTED[name], printed, re.DOTALL), printed
    assert (workplace / f"{name}.png").stat().st_size > 10_000
