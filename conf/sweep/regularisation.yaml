# @package _global_
# The weight and the kind of ℓ_reg under Adam. With too little of it, L_d collapses.
defaults:
  - /experiment/gradient_descent@_global_
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: regularisation
figures: []
network:  # Adam takes the paper's own network only to the edge of a trusted error
  width: 16
  activation: gelu
trainer:
  max_epochs: 50
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.reg_weight: 0,1e-6,0.1
      loss.reg_kind: paper,target
      seed: 0,1,2
