# @package _global_
# The noise on accurate data: the trajectory fit beside the weak residual alone.
defaults:
  - override /data: accurate
  - override /equation: sine_gordon
  - override /callbacks: quick
  - override /hydra/launcher: joblib

sweep_name: noise
figures: [png]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.noise: 0.001,0.01,0.1
      series.fit_trajectories: true,false
      seed: 0,1,2
