defaults: [paper, _self_]
name: target
reg_kind: target
