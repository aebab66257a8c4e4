"""The numbers of the random streams that training draws from.

A generator is seeded with `[seed, stream, ...]`. Each purpose has a stream to itself, so drawing more for one
purpose does not change what another gets. The numbers are arbitrary, but every result depends on them.
"""

SAMPLING = 1  # the patches of the data's summary, the validation batch, and the rare states
EPOCH = 2
TEST = 3
INITIAL_WEIGHTS = 4
SEGMENTS = 7
OVERVIEW = 9
