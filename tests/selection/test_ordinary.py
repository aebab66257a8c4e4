"""Recordings as students and laboratories bring them, graded by their own script where it is present."""

import sys

import pytest
from conftest import PUBLIC

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

if not (PUBLIC.parent / "ordinary.py").is_file():
    pytest.skip(f"ordinary.py is not in {PUBLIC.parent}", allow_module_level=True)
sys.path.append(str(PUBLIC.parent))
ordinary = pytest.importorskip("ordinary")


@pytest.mark.parametrize("name", ordinary.CASES)
def test_a_recording_gets_what_it_is_owed(name):
    seed = list(ordinary.CASES).index(name) % 3
    owed, figures = ordinary.shortfall(ordinary.CASES[name](seed))
    assert not owed, figures
