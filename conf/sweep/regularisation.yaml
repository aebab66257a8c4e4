# @package _global_
# The weight and the kind of ℓ_reg under Adam. Without it L_d shrinks; a large weight makes training stiff.
defaults:
  - override /equation: sine_gordon
  - override /optimiser: adam
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: regularisation
figures: []
data:
  trajectories: 20
  validation: 4
  test: 4
optimiser:
  learning_rate: 3.0e-3
  rescale: false
trainer:
  max_epochs: 40
  patience: 40
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.reg_weight: 0,1e-8,1e-4,1,1e4
      loss.reg_kind: paper,target
      seed: 0,1,2
