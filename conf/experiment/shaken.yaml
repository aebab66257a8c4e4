# @package _global_
# A damped string at rest that a shaker then drives. The fit is given the shaker's signal.
defaults:
  - override /data: accurate
  - override /equation: shaken

mesh:
  dt: 0.05
  dx: 0.1
  length: 10.0
  duration: 20.0
data:
  boundary: dirichlet
  amplitude: 0.0
  velocity: 0.0
