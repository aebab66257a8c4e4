# u_tt = -0.1 u_xxxx, clamped on the left and free on the right. It needs data=accurate data.boundary=learned.
name: cantilever
_target_: laden.lagrangians.Formula
lagrangian: u_t^2/2 - 0.05 u_xx^2
damping: 0.0
dissipation: null  # Rayleigh's function, such as 1e-4 u_txx^2
ends: [clamped, free]  # or pinned, guided, or constants such as {mass:1.0} and {spring:0.7,dashpot:0.6}
