# u_tt = u_xx - 0.1 u_xxxx - u^3
name: beam
_target_: laden.lagrangians.Formula
lagrangian: u_t^2/2 - u_x^2/2 - 0.05 u_xx^2 - u^4/4
damping: 0.0
