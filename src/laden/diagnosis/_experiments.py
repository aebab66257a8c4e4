"""Why a model is not to be trusted: experiments are made in turn, until one accounts for its error."""

from collections.abc import Callable
from typing import NamedTuple

from laden._errors import LadenError
from laden.diagnosis import _diagnostics, _identifiability, _kept_refits, _local_law_causes, _refits
from laden.diagnosis._cause import Cause
from laden.diagnosis._field_of_view import as_field_of_view
from laden.diagnosis._lost_rows import missing_rows
from laden.diagnosis._network_causes import network_shortfall
from laden.diagnosis._outcome import Outcome
from laden.selection._policy import CLOSE_MISFIT
from laden.simulators._stability import stability

# The experiments for an error that is too large. The first that returns a cause has found it.
EXPERIMENTS: tuple[Callable[[Outcome], Cause | None], ...] = (
    _local_law_causes.unmeasured_drive,
    _diagnostics.noise,
    _diagnostics.chaos,
    _refits.default_settings,
    _identifiability.rivals_disagree,
    _refits.swapped_axes,
    _local_law_causes.any_local_law,
    _refits.without_one_recording,
    _diagnostics.ends_without_rule,
    _diagnostics.coarse,
)

# The ways in which a numerical experiment fails. None of them may cost a user the model.
_FAILURES = (LadenError, ValueError, ArithmeticError, LookupError)

_OPEN_ENDS = Cause(
    "ends",
    "The ends cannot be predicted: they follow no rule, as in a window of a longer specimen or at a driven "
    "end. A prediction needs boundary_values.",
)
_UNEXPLAINED = Cause(
    "unexplained",
    "No refit that was tried accounts for the error; choices() lists the models. The field may have parts "
    "that were not recorded, or the instrument may distort it. The figure instrument of laden train "
    "shows whether its waves lie on one branch.",
)
_NOT_LOOKED_FOR = Cause("unchecked", "No cause was looked for; trainer.refits=true does that.")


class Diagnosis(NamedTuple):
    """An outcome with the reasons not to trust its winner.

    Attributes:
        outcome: The outcome that was diagnosed, or that of a refit which is kept because its model is better.
        causes: The reasons, the likeliest first. A model without any is trusted.
    """

    outcome: Outcome
    causes: list[Cause]


def _distinct(*causes: Cause | None) -> list[Cause]:
    """Return the causes that were found, in their order and without repeats."""
    return list(dict.fromkeys(cause for cause in causes if cause is not None))


def _with_data_reread(outcome: Outcome) -> Outcome:
    """Return the outcome of a refit that reads the data's faults or noise otherwise, if one does better."""
    outcome = _kept_refits.without_mending(outcome) or outcome
    refitted = _kept_refits.without_filtered_noise(outcome) or _kept_refits.with_ripples_as_noise(outcome)
    return refitted or outcome


def _try_open_ends(outcome: Outcome) -> tuple[Outcome, Cause | None]:
    """Refit a poor model with open ends, and return the outcome to keep with any cause that this shows.

    A refit that does far better is kept, unless it would overrule the user: by opening ends that were
    declared, or by replacing a network that was trained alone. The first outcome then stays, with a cause.
    """
    if not outcome.is_poor:
        return outcome, None
    # Open ends would only hide an error that a tied equation makes, since no new start is run there.
    has_closed_ends = not outcome.winner.candidate.stencil.mesh.is_open
    if has_closed_ends and outcome.tied_equations and _identifiability.rivals_disagree(outcome):
        return outcome, None
    refitted = _kept_refits.with_open_ends(outcome)
    if refitted is None:
        return outcome, None

    candidate = outcome.winner.candidate
    if _kept_refits.opens_declared_ends(refitted, outcome):
        message = (
            "The inner nodes are predicted well, but the ends do not behave like "
            f"{candidate.stencil.mesh.boundary} ends; try data.boundary=auto."
        )
        return outcome, Cause("ends", message)
    if candidate.is_lone_network:
        return outcome, _OPEN_ENDS
    return refitted, None


def _instability(outcome: Outcome) -> Cause | None:
    """Return a cause if some wavenumber grows in the winner."""
    if outcome.winner.is_sound:
        return None
    stride_in_space = outcome.context.dataset.strides[1]
    report = stability(outcome.winner.candidate.simulator, stride_in_space)
    if report.stable:
        return None
    return Cause("unstable", report.message)


def _cause_of_large_error(outcome: Outcome, is_unstable: bool) -> Cause | None:
    """Return the cause that the first of the `EXPERIMENTS` finds, or else that the error is unexplained.

    An instability is a cause of its own. It accounts for the error only where the model fits closely, and
    None is then returned in place of "unexplained".
    """
    instability_suffices = is_unstable and outcome.winner.candidate.misfit <= CLOSE_MISFIT
    if instability_suffices and outcome.context.settings.prescribes_the_model:
        return None
    if not outcome.context.settings.refits:
        return _diagnostics.noise(outcome) or _NOT_LOOKED_FOR
    for experiment in EXPERIMENTS:
        # An experiment that the data does not allow, such as a refit of too few rows, shows no cause.
        try:
            cause = experiment(outcome)
        except _FAILURES:
            continue
        if cause:
            return cause
    if instability_suffices:
        return None
    return _UNEXPLAINED


def diagnose_as_field_of_view(outcome: Outcome) -> Diagnosis | None:
    """Return the diagnosis of the data as a window of a longer specimen, or None if it is no such window."""
    refitted = as_field_of_view(outcome)
    if refitted is None:
        return None
    causes = _distinct(
        missing_rows(refitted),
        _diagnostics.coarse_resampling(refitted),
        _identifiability.undetermined_law(refitted),
        _OPEN_ENDS,
    )
    return Diagnosis(refitted, causes)


def diagnose(outcome: Outcome) -> Diagnosis:
    """Return the reasons not to trust a winner. If the search for them fails, that is the reason."""
    try:
        return _diagnosis(outcome)
    except _FAILURES as error:
        message = f"The model could not be checked in full ({type(error).__name__}: {error})."
        return Diagnosis(outcome, [Cause("unchecked", message)])


def _diagnosis(outcome: Outcome) -> Diagnosis:
    """Return the reasons not to trust the winner of an outcome, after any refit that gives a better model."""
    diagnosis = diagnose_as_field_of_view(outcome)
    if diagnosis is not None:
        return diagnosis

    may_refit = outcome.context.settings.refits
    outcome = _with_data_reread(outcome)
    flaw_of_data = (
        _diagnostics.wrapped_angles(outcome)
        or _diagnostics.coarse_resampling(outcome)
        or _identifiability.degenerate(outcome)
    )
    # A poor network casts suspicion on everything, its ends included, so it is examined first.
    shortfall = None
    wrong_ends = None
    if outcome.is_lone_network and outcome.is_poor and may_refit:
        shortfall = network_shortfall(outcome)
    if shortfall is None and (may_refit or not outcome.is_lone_network):
        outcome, wrong_ends = _try_open_ends(outcome)
    is_open = outcome.winner.candidate.stencil.mesh.is_open
    instability = _instability(outcome)
    # A family's network has a rival too: its own members, interpolated between the recorded values.
    has_rival = outcome.tied_equations or (outcome.is_lone_network and outcome.context.dataset.family)
    tie = _identifiability.rivals_disagree(outcome) if has_rival else None

    # These causes are looked for even if the error is small, since a wrong model may fit the recordings well.
    main_cause = flaw_of_data or shortfall or tie or _local_law_causes.diffusion(outcome) or wrong_ends
    if main_cause is None and is_open and may_refit:
        # If the axes are swapped, the supposed ends are the first and the last instant, which obey no rule.
        main_cause = _refits.swapped_axes(outcome)
    if outcome.is_poor and main_cause is None:
        main_cause = _cause_of_large_error(outcome, is_unstable=instability is not None)

    open_ends = _OPEN_ENDS if is_open else None
    untested = _diagnostics.nothing_held_out(outcome)
    causes = _distinct(missing_rows(outcome), main_cause, wrong_ends, open_ends, instability, untested)
    return Diagnosis(outcome, causes)
