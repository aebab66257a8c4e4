# The default ones, and the paper's wave search.
defaults: [default, _self_]
paper_wave:
  _target_: laden.evaluation.PaperWaveSearch
  noise: 0.5
  epochs: 10000
  learning_rate: 1.0e-3
