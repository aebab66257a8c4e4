# u_t = -3 u u_x - u_xxx/4, with u = phi_x
name: kdv
_target_: laden.lagrangians.Formula
lagrangian: u phi_t/2 + u^3/2 - u_x^2/8
damping: 0.0
