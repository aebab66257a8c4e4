defaults: [paper, _self_]
name: heavy
reg_weight: 100.0
