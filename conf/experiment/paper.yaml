# @package _global_
# The paper's network and loss, trained by Levenberg-Marquardt.
defaults:
  - override /network: plain
  - override /callbacks: paper

compare_with_paper: true
trainer:
  tolerance: 2.0e-5
