# u_tt = u_xx - u - u^3
name: phi4
_target_: laden.lagrangians.Phi4
cell: triangle
