# u_tt = u_xx - sin u
name: sine_gordon
_target_: laden.lagrangians.SineGordon
cell: triangle
