# @package _global_
# Time step and mesh width, on a fixed domain.
defaults:
  - override /equation: sine_gordon
  - override /hydra/launcher: joblib

sweep_name: mesh
figures: [png]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      mesh.dt: 0.00625,0.0125,0.025
      mesh.dx: 0.03125,0.05,0.1
      seed: 0,1,2
