defaults: [paper, _self_]
name: steep
reg_exponent: 8
