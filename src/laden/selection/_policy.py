"""The thresholds of model selection.

A misfit is what a model leaves of the data's equation, relative to the left side. An error is what a
prediction leaves of the data, relative to the field's spread. Misfits only decide which candidates are worth
making, and which cause the diagnosis names. The winner is picked by errors and simplicity.
"""

# --- Which candidate wins ---

# Errors below this are those of the solver that made the data, so they tell no two candidates apart.
EXACT_ERROR = 1e-9

# To beat another candidate, a candidate must lead by at least this share of its error. Its standard error
# alone is no safe margin, because that may be small by chance.
LEAST_MARGIN = 0.1

# One error is clearly smaller than another if it is smaller by this factor. A refit that divides the error by
# three has taken about nine tenths of the squared error away.
DECISIVE_FACTOR = 3.0

# --- What to expect of the winner ---

# Another trajectory errs by up to about this many times as much as the measured ones.
SAFETY_FACTOR = 2.0

# A flexible model of one recording may imitate that orbit alone. Unless a formula confirms the model, it may
# err this many times as much from another start.
UNCONFIRMED_FACTOR = 30.0

# A rival still explains the recordings if it errs by up to this many times as much as the winner. The factor
# is generous because the rival has seen less of the data.
RIVAL_ERROR_FACTOR = 30.0

# The series beside a winning formula is fitted again, to the formula's solutions, if the two part by more
# than this from new starts. It is a twentieth of the error that can be trusted.
OVERFITTED_GAP = 1e-3

# A model fits closely if its misfit is below this. So small a misfit takes dozens of periods to add up to
# `TRUSTED_ERROR`. The diagnosis also takes it for the size of an error that needs no explanation.
CLOSE_MISFIT = 4e-4

# --- Which laws are tried, and in which order ---

# Laws of first order in time are tried if a function of the field leaves less than this share of u_t
# unexplained. A larger share would open their branches for data of second order too.
MOST_UNEXPLAINED_VELOCITY = 0.6

# From this share of the field on, noise is loud. What was measured as noise may then be a solver's own short
# waves, and true noise takes wide windows to average away.
LOUD_NOISE = 0.1

# What was measured as noise belongs to the field if a narrow stencil's misfit is below this share of it. No
# stencil could come so close to true noise.
EXPLAINED_NOISE = 0.02

# --- When a proposal has no reason to add a candidate ---

# A formula that errs by less than this on clean segments leaves nothing for other ends, a medium or a
# series to explain.
NEARLY_PERFECT_ERROR = 1e-6

# A misfit below this leaves nothing for a loss to explain.
LOSSLESS_MISFIT = 1e-6

# A misfit below this leaves nothing for a medium to explain.
NO_MEDIUM_MISFIT = 1e-5

# One model is far better than another if it errs this many times less.
FAR_BETTER_FACTOR = 10.0


# From this misfit on, the form of the equation is wrong, and no other cell or set of terms mends that.
HOPELESS_MISFIT = 0.03

# A fit that leaves this much of its left side, beyond the noise, has the wrong law. It is not refined.
USELESS_MISFIT = 0.5

# A fit whose misfit is within this factor of the least may still predict better, once its ends are right.
NEARLY_AS_CLOSE_FACTOR = 30.0

# Between these two misfits, the cause may be waves that are too short for the mesh, which a window hides.
LEAST_UNRESOLVED_MISFIT = 2e-4
MOST_UNRESOLVED_MISFIT = 0.05

# The steps that the cell of a series spans: usually, and at most. Accurate data needs a wide cell to hold its
# dispersion, but the cost of a fit grows steeply with the width.
USUAL_WIDTH = 4
GREATEST_WIDTH = 8

# A wider cell is tried only if the misfit is more than this many times the tolerance. Nearer to the
# tolerance, the gain is not worth the cost.
WORTH_WIDENING_FACTOR = 30
