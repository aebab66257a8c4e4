# @package _global_
# The paper's network and optimiser, with a learning rate that reaches the paper's accuracy in half a minute.
defaults:
  - override /network: plain
  - override /optimiser: adam
  - override /scheduler: cosine

data:
  validation: 4
  test: 4
optimiser:
  learning_rate: 0.02
trainer:
  max_epochs: 60
  patience: 60
