# Your own continuous Lagrangian, such as 'u_t^2/2 - u_x^2/2 - cosh(u)'
name: formula
_target_: laden.lagrangians.Formula
lagrangian: ???
damping: 0.0
dissipation: null  # Rayleigh's function, such as '0.01 u_tx^2'
