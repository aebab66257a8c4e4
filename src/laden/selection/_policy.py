"""The thresholds of model selection.

A misfit is what a model leaves of the data's equation, relative to its left side. An error is what a
prediction leaves of the data, relative to the field's spread. The thresholds on misfits only spare work: they
say when a proposal has no reason to add a series. Errors alone decide among the candidates.
"""

# Which candidate wins.
EXACT = 1e-9
"""Errors below this are those of the solver that made the data, and tell no two candidates apart."""
LEAST_MARGIN = 0.1
"""A candidate beats another by at least this share of its error. A standard error may be small by chance."""
ACCOUNTS = 3.0
"""A refit wins if it divides the error by this. It has then taken nine tenths of the squared error away."""

# What to expect of the winner.
SAFETY = 2.0
"""Another trajectory errs by up to about so many times the measured ones."""
UNCONFIRMED = 30.0
"""A flexible model of one recording that no formula confirms may err so many times more from another
start."""
AS_GOOD = 30.0
"""A rival explains the recordings if it errs by less than so many times the winner. It saw less of them."""
OVERFITTED = 1e-3
"""A series that parts from the winning formula by more than this is fitted to the formula's solutions."""
CLOSE = 4e-4
"""A misfit that adds up to a trusted error only over dozens of periods."""

# Which laws are tried, and in which order.
FIRST_ORDER = 0.6
"""A field fixes its own velocity if it leaves less than this share of u_t unexplained."""
PAIR = 0.5
"""A law of first order in time with a smaller misfit is tried first."""
LOUD, EXPLAINED_NOISE = 0.1, 0.02
"""Noise this loud may be a solver's short waves, and is if a stencil leaves only this share of it."""

# When a proposal has no reason to add a candidate.
NEARLY_PERFECT = 1e-6
"""A formula that errs by less on clean segments leaves nothing for other ends or a medium to explain."""
LOSSLESS = 1e-6
"""A misfit below this leaves nothing for a loss to explain."""
NO_MEDIUM = 1e-5
"""A misfit below this leaves nothing for a medium to explain."""
FAR_BETTER = 10.0
"""If a uniform formula errs so many times less than a series, the series' error is no medium's."""
NEARLY_EXACT = 1e-5
"""A triangle or box with a misfit below this may be the scheme that made the data."""
HOPELESS = 0.03
"""From this misfit on, the form of the equation is wrong, and no other cell or set of terms mends that."""
NEARLY_AS_CLOSE = 30.0
"""A fit with a misfit within this factor of the least may predict better, once its ends are right."""
UNRESOLVED = (2e-4, 0.05)
"""Between these misfits, waves too short for the mesh may be what pulls at the fit."""
USUAL_WIDTH, WIDEST = 4, 8
"""Of a series' cell."""
WORTH_WIDENING = 30
"""Times the tolerance: the least misfit for which a wider cell is tried."""
