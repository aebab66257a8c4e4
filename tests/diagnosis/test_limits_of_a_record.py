"""What a recording cannot show: other tones, ends that it never reaches, and rows that it seems to lack."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from fitted import quietly, stored
from small_fields import DT, DX, K, T, X, context_of, waves
from tiers import further

import laden
from benchmarks.cases import calibration, conduction
from benchmarks.cases.textbook import reflected
from benchmarks.recordings import with_noise
from laden.data._modes import share_beside_one_tone
from laden.diagnosis._kept_refits import without_mending
from laden.diagnosis._lost_rows import missing_rows
from laden.diagnosis._outcome import run_search
from laden.selection._context import Context

ONE_TONE = np.cos(K * X - 2 * T) * np.exp(-0.05 * T) + X


def beside_one_tone(u, noise=0.0):
    return share_beside_one_tone([u[..., None]], np.array([noise]), phase=2 * DT)


def test_one_tone_leaves_nothing_even_if_it_decays_about_a_level_with_noise_and_gaps():
    assert beside_one_tone(ONE_TONE) < 1e-10
    noisy = ONE_TONE + 0.02 * np.random.default_rng(0).standard_normal(T.shape)
    assert beside_one_tone(noisy, 0.02) < 0.01
    is_gap = np.random.default_rng(1).random(T.shape) < 0.2
    assert beside_one_tone(np.ma.masked_array(np.where(is_gap, 0, ONE_TONE), is_gap)) < 1e-10


def test_a_second_tone_shows_by_about_its_share_and_two_decays_are_no_tone():
    assert 0.02 < beside_one_tone(ONE_TONE + 0.05 * np.cos(2 * K * X - 4 * T)) < 0.1
    assert beside_one_tone(np.cos(K * X) * np.exp(-0.1 * T) + np.sin(K * X) * np.exp(-0.4 * T)) == 1


def test_the_winner_refutes_a_lost_row_that_was_only_the_weather_and_confirms_a_true_one():
    u = conduction.soil(0)
    intact = context_of(u, 1.0, 0.18, "open")
    assert intact.dataset.faults
    assert missing_rows(run_search(intact)) is None
    assert missing_rows(run_search(context_of(np.delete(waves(), 40, 0)))).name == "missing-row"


@pytest.mark.slow
def test_ends_that_no_wave_has_reached_have_rivals_and_a_prediction_that_reaches_them_warns(tmp_path):
    x = np.linspace(0, 1, 101)
    u = reflected(lambda s: np.exp(-(((s - 0.5) / 0.05) ** 2)), x, 0.004 * np.arange(160)[:, None])
    quietly(with_noise(u[:60], 0.002), 0.004, 0.01).save(tmp_path)
    theory = laden.load(tmp_path)
    assert "a ring and two walls explain the recording alike" in theory.verdict().message

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        theory.propagate(u[0], u[1], 59)
    with pytest.warns(laden.LadenWarning, match="reaches the left and the right end"):
        theory.propagate(u[0], u[1], 159)


@pytest.mark.slow
def test_a_record_that_can_spare_no_rows_is_not_trusted():
    verdict = quietly(waves()[:4], DT, DX).verdict()
    assert "unchecked" in verdict.causes
    assert "too short to hold any rows out" in verdict.message


def test_gaps_do_not_pass_for_motion():
    with pytest.raises(laden.InputError, match="constant in time"):
        laden.fit(np.where(np.random.default_rng(0).random(T.shape) < 0.1, np.nan, np.sin(K * X)), DT, DX)


@pytest.mark.filterwarnings("ignore:The model may be wrong")
def test_a_member_is_trusted_near_its_family_but_not_far_off_or_ill_posed():
    family, _ = stored("family_formula")
    ((name, (lowest, *_, highest)),) = family.parameters.items()
    span = highest - lowest
    assert family.at(**{name: highest + span / 2}).verdict().trusted
    assert family.at(**{name: highest + 3 * span}).verdict().causes == ("undetermined",)
    assert family.at(**{name: -highest}).verdict().causes == ("unstable",)
    assert family.verdict().trusted


def test_a_sensor_that_the_model_vouches_for_is_taken_back():
    sound = context_of(waves()).dataset
    (u,) = sound.recordings
    left_out = np.ma.masked_array(u, np.broadcast_to(np.arange(32)[:, None] == 9, u.shape))
    settings = context_of(waves()).settings

    def refitted(as_recorded):
        mending = replace(sound.mending, bad_sensors=(9,))
        mended = replace(sound, recordings=[left_out], mending=mending, as_recorded=lambda: as_recorded)
        return without_mending(run_search(Context(mended, settings)))

    assert "nothing is left out" in refitted(sound).context.dataset.notes[-1]
    assert refitted(replace(sound, recordings=[np.where(left_out.mask, 0, u)])) is None


@pytest.mark.slow
def test_a_pulse_that_float32_rounds_keeps_its_ends_and_its_plain_equation():
    x, t = np.linspace(0, 1, 101), 0.005 * np.arange(400)[:, None]

    def pulses(s):
        s = (s + 1) % 2 - 1
        return np.exp(-(((s - 0.3) / 0.06) ** 2)) - np.exp(-(((s + 0.3) / 0.06) ** 2))

    theory = quietly((101325 + 5 * (pulses(x - t) + pulses(x + t))).astype("float32"), 0.005, 0.01)
    assert (theory.boundary, theory.verdict().trusted) == ("dirichlet", True)
    assert theory.equation().terms == {"u_tt": {"u_xx": pytest.approx(1, abs=1e-3)}}
    assert "gains" not in theory.verdict().message


@pytest.mark.slow
@pytest.mark.parametrize("draw", [133, 138, further(151), further(167)])
def test_a_few_modes_in_a_medium_and_a_force_without_a_potential_give_no_false_term(draw):
    assert calibration.result(draw).fault == ""
