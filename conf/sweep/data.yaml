# @package _global_
# The number of training trajectories.
defaults:
  - override /equation: sine_gordon
  - override /hydra/launcher: joblib

sweep_name: data
figures: [png]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.trajectories: 2,5,20,80
      seed: 0,1,2
