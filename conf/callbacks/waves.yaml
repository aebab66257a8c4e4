# The usual checks, a branch of waves, and the stability of each structure.
defaults:
  - default
  - _self_

structures:
  spectra: true
branch:
  _target_: laden.evaluation.WaveBranch
  mode: 1
  amplitudes: null  # the least and the greatest; null takes those that the data covers
  points: 30
