# @package _global_
# A cantilever, whose ends the fit learns.
defaults:
  - override /data: accurate
  - override /equation: cantilever

mesh:
  dt: 0.02
  dx: 0.1
  length: 10.0
  duration: 4.0
data:
  boundary: learned
  periods: 3.0
