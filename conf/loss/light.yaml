defaults: [paper, _self_]
name: light
reg_weight: 1.0e-4
