# L = u_t^2/2 - u_x^2/2 - u_x^4/400 - u^2/2
name: nonlinear_string
_target_: laden.lagrangians.NonlinearString
cell: triangle
