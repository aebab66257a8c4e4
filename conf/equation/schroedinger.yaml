# i psi_t = -psi_xx + potential psi
name: schroedinger
_target_: laden.lagrangians.Schroedinger
potential: 1.0
