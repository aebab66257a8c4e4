# u_tt = u_xx - V'(u) with your own V
name: potential
_target_: laden.lagrangians.Wave
potential: ???  # module.function, or a node with a _target_
cell: triangle
components: 1
