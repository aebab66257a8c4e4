defaults: [paper, _self_]
name: hinge
reg_kind: hinge
