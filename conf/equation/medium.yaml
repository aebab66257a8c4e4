# u_tt = (a u_x)_x - sin u, with a = 1 + 0.4 sin(pi x/10)
name: medium
_target_: laden.lagrangians.Formula
lagrangian: u_t^2/2 - (1 + 0.4 sin(pi x/10)) u_x^2/2 + cos(u)
damping: 0.0
