# @package _global_
# The presets in conf/loss: the kind, weight and exponent of the regulariser, and none. They act on a network.
defaults:
  - override /equation: sine_gordon
  - override /series: none
  - override /hydra/launcher: joblib

sweep_name: regularisation
figures: [png]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss: paper,light,heavy,steep,target,hinge,none
      seed: 0,1,2
