# Your own L_d(a, b, c), or L_d(a, b, c, e) on the box
name: custom
_target_: laden.lagrangians.Custom
function: ???  # module.function, or a node with a _target_; it gets dt and dx if it names them
cell: triangle
components: 1
order: 2  # in time
