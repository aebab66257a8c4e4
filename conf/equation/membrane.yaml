# u_tt = u_xx + 1.5 u_yy - sin u; it needs mesh=plane
name: membrane
_target_: laden.lagrangians.Formula
lagrangian: u_t^2/2 - u_x^2/2 - 0.75 u_y^2 + cos(u)
damping: 0.0
