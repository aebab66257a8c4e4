# @package _global_
# What ℓ_reg and the warm-up each do for the paper's network. The figure `curves` shows it.
defaults:
  - override /network: plain
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: ablation
figures: []
trainer:
  max_epochs: 12
  patience: 12
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      start: random,warm_up
      loss.reg_kind: none,paper
      seed: 0,1,2,3,4
