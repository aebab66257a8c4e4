# @package _global_
# The mesh against weight decay, for a network on accurate data. The figure heat_map shows both.
defaults:
  - override /data: accurate
  - override /equation: sine_gordon
  - override /series: none
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: mesh_regularisation
figures: []
cell_width: 2
mesh:
  duration: 4.0
data:
  periods: 3.0
trainer:
  max_epochs: 5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      mesh.dx: 0.5,0.25,0.125
      loss.weight_decay: 1e-10,1e-7,1e-4
      seed: 0,1,2
