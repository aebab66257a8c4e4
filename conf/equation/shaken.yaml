# u_tt = u_xx - 0.1 u_t + s(x) f(t), for random signals f. It needs data=accurate.
name: shaken
_target_: laden.lagrangians.Formula
lagrangian: u_t^2/2 - u_x^2/2
damping: 0.1
dissipation: null  # Rayleigh's function, such as 0.01 u_tx^2
drives: ["exp(-(x - 3.7)^2/0.64)"]  # s(x), for each input
