defaults: [paper, _self_]
name: none
reg_kind: none
