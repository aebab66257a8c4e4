"""The three tiers of tests.

- Quick tests are not marked. `scripts/test` runs them.
- `slow` tests go from end to end. CI runs them all, by `scripts/test -m slow`.
- `further` tests grade a fit on one more recording or seed, where another test holds the same behaviour. CI
  runs a seeded sample of them among the slow ones, and `scripts/test --all` runs every one.
"""

import hashlib

import pytest

# One further case in this many is in the sample. All of them together would more than double the time of CI.
_CASES_PER_SAMPLED_ONE = 32


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def further(*values):
    return pytest.param(*values, marks=pytest.mark.further)


def is_in_sample(test_name, seed):
    """It depends on the name and the seed alone, so a new test leaves the rest of the sample as it is."""
    digest = hashlib.sha256(f"{seed}:{test_name}".encode()).digest()
    return int.from_bytes(digest) % _CASES_PER_SAMPLED_ONE == 0
