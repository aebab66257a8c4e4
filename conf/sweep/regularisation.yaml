# @package _global_
# The weight and the kind of ℓ_reg under Adam. Without it L_d collapses; a large weight makes training stiff.
defaults:
  - /experiment/gradient_descent@_global_
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: regularisation
figures: []
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.reg_weight: 0,1e-6,0.1,100
      loss.reg_kind: paper,target
      seed: 0,1,2
