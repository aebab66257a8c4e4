# @package _global_
# What ℓ_reg and the warm-up each do for the paper's network under Adam. The figure `curves` shows it.
defaults:
  - /experiment/gradient_descent@_global_
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: ablation
figures: []
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      start: random,warm_up
      loss.reg_kind: none,paper
      seed: 0,1,2
