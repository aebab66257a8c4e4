defaults:
  - launch
  - _self_
  - equation: wave
  - mesh: paper
  - data: generated
  - network: difference
  - loss: paper
  - optimiser: levenberg_marquardt
  - callbacks: default
  - trainer: default
  - experiment: null
  - sweep: null

seed: 0
cell: auto  # triangle, box, or auto: the box if the data is of first order in time
name: laden  # the MLflow experiment
sweep_name: null  # null names a sweep after what it varies
figures: [png, pdf]  # any of png, pdf and svg; [] draws nothing
compare_with_paper: false  # print the results beside the paper's
