"""The ends whose rule the recordings cannot tell, so that a ring and walls are rivals there.

The winner has one of those rules, by chance. It holds only for waves that stay as far from these ends as the
recorded ones did.
"""

import numpy as np

from laden.diagnosis._outcome import Outcome
from laden.grid._ends import AUTO, LEARNED
from laden.simulators._data_summary import END_NAMES


def _axes_with_a_rival(outcome: Outcome) -> np.ndarray:
    """Return for each axis whether a ring and walls both have a candidate that follows the data best."""
    winner = outcome.winner.candidate
    rings = np.array(winner.stencil.mesh.rings)
    has_rival = np.zeros(len(rings), bool)
    for entry in outcome.entries:
        paths = entry.candidate.paths
        if not (winner.paths and paths and entry.is_sound and paths.is_white):
            continue
        if not winner.paths.are_clearly_closer_than(paths):
            has_rival |= rings != entry.candidate.stencil.mesh.rings
    return has_rival


def _guessed_ends(outcome: Outcome) -> np.ndarray:
    """Return whether each end (dimensions, 2) was left to the data, which cannot tell its rule."""
    dataset = outcome.context.dataset
    is_left_to_data = np.isin(dataset.declared_ends, (AUTO, LEARNED))
    return is_left_to_data & (~dataset.reached_ends | _axes_with_a_rival(outcome)[:, None])


def quiet_motion(outcome: Outcome) -> np.ndarray | None:
    """Return the `quiet_motion` of the data's summary, which lets a prediction warn at the guessed ends."""
    is_guessed = _guessed_ends(outcome)
    if not is_guessed.any():
        return None
    return np.where(is_guessed, outcome.context.dataset.motion_near_ends, np.inf).ravel()


def notes_on_guessed_ends(outcome: Outcome) -> list[str]:
    """Return sentences that name the guessed ends, and the rules that would do as well."""
    is_guessed = _guessed_ends(outcome)
    if not is_guessed.any():
        return []
    names = " or the ".join(END_NAMES[end] for end in np.flatnonzero(is_guessed))
    how_often = "hardly" if outcome.context.dataset.reached_ends[is_guessed].any() else "never"
    rivals = "a ring and two walls" if is_guessed.all(1).any() else "a fixed and a free end"
    return [
        f"The waves {how_often} reached the {names} end, so {rivals} explain the recording alike. The model "
        "holds only for waves that stay away from there, unless you declare the boundary."
    ]
