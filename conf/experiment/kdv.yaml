# @package _global_
# The KdV equation, from the accurate solver.
defaults:
  - override /data: accurate
  - override /equation: kdv

mesh:
  dt: 0.02
  duration: 4.0
data:
  amplitude: 0.4
  periods: 3.0
