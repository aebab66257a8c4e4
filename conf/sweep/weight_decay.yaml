# @package _global_
# Weight decay against noise, for a series that is fitted to the weak residual of one short recording.
defaults:
  - override /data: accurate
  - override /equation: sine_gordon
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: weight_decay
figures: []
mesh:
  duration: 4.0
series:
  fit_trajectories: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.weight_decay: 1e-6,1e-4,1e-2
      data.noise: 0.001,0.01
      seed: 0,1,2
