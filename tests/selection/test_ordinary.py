"""Recordings as students and laboratories bring them, graded by their own script where it is present."""

import sys

import pytest
from conftest import PUBLIC

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
NOT_YET_MODELLED = {"coloured_noise", "sensor_gains", "sensor_offsets", "smoothed", "wrapped_angles"}
"""Their instruments are beyond the limits in docs/data.md, so they need only be refused."""

if not (PUBLIC.parent / "ordinary.py").is_file():
    pytest.skip(f"ordinary.py is not in {PUBLIC.parent}", allow_module_level=True)
sys.path.append(str(PUBLIC.parent))
ordinary = pytest.importorskip("ordinary")


@pytest.mark.parametrize("name", ordinary.CASES)
def test_a_recording_gets_what_it_is_owed(name):
    seed = list(ordinary.CASES).index(name) % 3
    owed, figures = ordinary.shortfall(ordinary.CASES[name](seed))
    assert owed in (("", "no model") if name in NOT_YET_MODELLED else ("",)), figures
