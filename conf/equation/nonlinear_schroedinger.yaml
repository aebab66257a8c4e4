# i psi_t = -psi_xx + potential psi - nonlinearity |psi|^2 psi
name: nonlinear_schroedinger
_target_: laden.lagrangians.Schroedinger
potential: 0.0
nonlinearity: 1.0
