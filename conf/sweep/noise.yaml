# @package _global_
# The noise on the data, for both residuals.
defaults:
  - override /equation: sine_gordon
  - override /hydra/launcher: joblib

sweep_name: noise
figures: [png]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.noise: 0.0001,0.001,0.01
      loss.residual: pointwise,weak
      seed: 0,1,2
