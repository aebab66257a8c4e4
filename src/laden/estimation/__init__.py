"""One candidate from data: the linear solve, its constraints, its ends and its trajectories."""
