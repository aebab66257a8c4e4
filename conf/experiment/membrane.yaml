# @package _global_
# Sine-Gordon in a plane, from the accurate solver.
defaults:
  - override /data: accurate
  - override /equation: membrane
  - override /mesh: plane

data:
  trajectories: 2
  test: 1
  periods: 2.0
