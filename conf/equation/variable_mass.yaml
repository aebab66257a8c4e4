# L = (1 + u^2/2) u_t^2/2 - u_x^2/2 - u^2/2
name: variable_mass
_target_: laden.lagrangians.VariableMass
cell: triangle
