# u_tt = u_xx - sin u - damping u_t
name: damped
_target_: laden.lagrangians.Formula
lagrangian: u_t^2/2 - u_x^2/2 + cos(u)
damping: 0.05
