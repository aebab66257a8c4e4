name: paper
reg_kind: paper  # paper, target, hinge or none
reg_weight: 0.1
reg_exponent: 2  # of the paper's kind
reg_target: 1.0  # of the kinds target and hinge
weight_decay: 0.0  # on a series' terms and a network's weights, in units of the squared misfit
residual: auto  # pointwise, weak, or auto: by the noise that the data shows
window: [13, 9]  # nodes in time and space that the weak residual averages
