"""The verdict that a user reads: the expected error, the causes, and notes on what the data has not shown."""

import numpy as np

from laden.data._noise import NOISY
from laden.diagnosis import _diagnostics
from laden.diagnosis._cause import Cause
from laden.diagnosis._outcome import Outcome
from laden.diagnosis._rival_ends import notes_on_guessed_ends
from laden.equation._short_equation import ShortEquation
from laden.simulators._band import Band, band_in_words, is_narrow
from laden.simulators._verdict import Verdict

# A correction of the sensors is reported if it is at least this share of the noise.
_NOTICEABLE_SHARE = 0.2


def _headline(is_trusted: bool, error: float, steps: int) -> str:
    trust = "Trusted" if is_trusted else "Not trusted"
    if error < 1:
        return f"{trust}: expect a relative error of about {error:.0e} over {steps} steps."
    return f"{trust}: expect no accuracy over {steps} steps."


def _notes_on_open_ends(outcome: Outcome, equation: ShortEquation) -> list[str]:
    """Return a sentence on how far the equation holds, if open ends keep the model from being trusted."""
    candidate = outcome.winner.candidate
    if candidate.solutions and not (equation.fits or equation.doubt):
        return [
            f"No short law fits closely: the best misses hidden sensors by {equation.misfit:.0%} of the "
            "field."
        ]
    if not (candidate.stencil.mesh.is_open and equation.fits):
        return []
    if candidate.solutions is None:
        return ["The equation and its dispersion come from the inner nodes, and can be relied on."]
    hidden_error, _ = candidate.solutions.hidden_miss
    return [
        "The equation and its dispersion can be relied on: its solutions predict hidden sensors to within "
        f"{hidden_error:.1g} of the field, beyond their noise."
    ]


def _notes_on_sensors(outcome: Outcome) -> list[str]:
    """Return sentences on the sensors that were left out, and on the gains and zeros that were corrected."""
    instrument = outcome.instrument
    notes = list(outcome.mending.sensor_notes)
    # Rounding can repeat itself at a sensor, and so pass for a gain or a zero that is far below the noise.
    dataset = outcome.context.dataset
    least_effect = _NOTICEABLE_SHARE * dataset.noise.max()
    if instrument.gains.std() * dataset.variance**0.5 > least_effect:
        notes.append(f"The sensors' gains scatter by {instrument.gains.std():.1%}, and are corrected.")
    # On a field with a large mean, a zero mostly makes up for the gain.
    zeros_at_mean = instrument.zeros + (instrument.gains - 1) * outcome.context.estimator.summary.mean
    if np.ptp(instrument.zeros) and zeros_at_mean.std() > least_effect:
        notes.append(f"The sensors' zeros scatter by {zeros_at_mean.std():.2g}, and are corrected.")
    return notes


def verdict_on(outcome: Outcome, causes: list[Cause], equation: ShortEquation, band: Band) -> Verdict:
    """Return the verdict on the winner of an outcome.

    Args:
        outcome: The outcome, after any refit that was kept.
        causes: The reasons not to trust its winner, the likeliest first. Without any it is trusted.
        equation: The equation that is reported with the winner.
        band: The wavenumbers and frequencies at which the recordings have tested it.
    """
    dataset = outcome.context.dataset
    is_trusted = not causes
    # A model cannot be better than its data, which resampling and the sensors' mean gain may have changed.
    error = max(outcome.error, dataset.resampling_beyond_noise, outcome.instrument.common_error)

    sentences = [_headline(is_trusted, error, dataset.steps)]
    sentences += [cause.message for cause in causes]
    sentences += _notes_on_open_ends(outcome, equation)
    sentences += notes_on_guessed_ends(outcome)
    sentences += _notes_on_sensors(outcome)
    if is_narrow(band):
        sentences.append(f"The recording tests the model only at {band_in_words(band)}.")

    cause_names = [cause.name for cause in causes]
    if dataset.assumed_noise:
        sentences.append("Quick ripples, as from interpolation or a solver's tolerance, are taken for noise.")
    elif dataset.noise_share > NOISY:
        # Even a trusted model names the noise, if that is what limits it.
        if "noise" in cause_names or _diagnostics.noise(outcome):
            effect = "which is what limits the model"
            cause_names.append("noise")
        else:
            effect = "and the model's own error comes on top of it"
        sentences.append(f"The data's noise is {dataset.noise_share:.2g} of its spread, {effect}.")

    distinct_names = tuple(dict.fromkeys(cause_names))
    return Verdict(is_trusted, " ".join(sentences), float(error), distinct_names, dataset.noise_share, band)
