"""The limits on counts and sizes in the public interface. `docs/configuration.md` lists them.

Each lies far above what a study needs, and below what would run for days or fill the memory.
"""

# A branch is drawn smoothly with a hundred solutions, and each takes up to a second.
MOST_BRANCH_POINTS = 10_000

# Each second period adds an eigenproblem. A ring of a hundred is already like the endless line.
MOST_PERIODS = 10_000

# The modes, or the amplitudes, of one survey of waves.
MOST_SURVEYED = 1000

# The amplitude of a wave, the height of a soliton, or a uniform state's distance from rest, over the largest
# amplitude in the data. A model holds only within that range.
MOST_AMPLITUDE_RATIO = 1000

# A breather's frequency, as a share of that of the slowest small waves. Its harmonics grow as the inverse,
# and at this share it is already two kinks that come together now and then.
LEAST_FREQUENCY_SHARE = 0.1

# The steps and the predictions of one `RolloutLoss`, all of which are kept for the backward pass.
MOST_ROLLOUT_STEPS = 100_000
MOST_ROLLOUT_SEGMENTS = 10_000

# The residuals in a batch, and the nodes along one axis that a residual averages.
MOST_BATCH_SIZE = 100_000_000
MOST_WINDOW = 1000

# The steps of a callback's long run or search, and those on one batch in an epoch.
MOST_STEPS = 10_000_000

# The most steps that a cell may span. The cost of a stencil grows with the square of a cell's nodes.
WIDEST_CELL = 12

# The points along one axis of a mesh. A row then takes 80 MB.
MOST_POINTS = 10_000_000

# The fields or the inputs of a known equation. Its Newton matrix has a block of their square at each node.
MOST_COMPONENTS = 1000

# More than any one machine has cores.
MOST_THREADS = 1024
