# @package _global_
# The error on accurate data against the mesh, for each width of the cell.
defaults:
  - override /data: accurate
  - override /equation: sine_gordon
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: convergence
figures: []
data:
  periods: 3.0
  amplitude: 0.6
  velocity: 0.6
trainer:
  tolerance: 1.0e-9
series:
  remainder: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      cell_width: 1,2,4
      mesh.dx: 0.5,0.25,0.125
      mesh.dt: 0.2,0.1,0.05
