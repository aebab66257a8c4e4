"""From the files that users bring to trajectories, time step and mesh width."""
