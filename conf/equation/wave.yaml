# u_tt = u_xx - u
name: wave
_target_: laden.lagrangians.Wave
cell: triangle
