# @package _global_
# The paper's network, loss, optimiser and batch size, from a start where A has one sign.
defaults:
  - override /network: plain
  - override /optimiser: adam
  - override /callbacks: paper

compare_with_paper: true
optimiser:
  batch_size: 10
trainer:
  max_epochs: 1320
  max_minutes: 40
  tolerance: 1.0e-3
  patience: 1320
