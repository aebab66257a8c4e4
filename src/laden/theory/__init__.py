"""A discrete Lagrangian with its mesh and its history: what `laden.fit` returns."""
