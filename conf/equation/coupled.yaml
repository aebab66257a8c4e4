# Two fields with V = (u^2 + 2 v^2 + coupling u^2 v^2)/2
name: coupled
_target_: laden.lagrangians.Coupled
cell: triangle
coupling: 0.5
