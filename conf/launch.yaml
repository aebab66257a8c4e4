# How Hydra launches `laden train`. laden replaces a folder's last part `auto` by a name of its own.
defaults:
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none
  - _self_

hydra:
  output_subdir: null  # laden writes config.yaml itself
  run:
    dir: outputs/runs/auto
  sweep:
    dir: outputs/sweeps/auto
