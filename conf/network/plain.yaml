# The paper's network: 160 parameters for a scalar field on the triangle.
name: plain
width: 10
depth: 2  # hidden layers
activation: tanh  # or softplus, silu, gelu, sigmoid, sin
