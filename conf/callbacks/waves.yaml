# The usual checks, a branch of waves, a soliton, a front, and the stability of each structure.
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
  kind: wave  # or soliton, kink or breather, which run between one of the next three pairs
  frequencies: null
  speeds: null
  heights: null
  background: 0.0  # of solitons
soliton:
  _target_: laden.evaluation.Soliton
  height: null  # with all four null, the soliton is one whose size the data covers
  background: null
  frequency: null
  speed: null
front:
  _target_: laden.evaluation.Front
  left: null  # the two states; null takes the stable ones that are nearest to the data
  right: null
