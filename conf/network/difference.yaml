# Hidden layers on difference coordinates, plus a quadratic form.
name: difference
width: 16
depth: 2  # hidden layers
activation: tanh  # or softplus, silu, gelu, sigmoid, sin
staged: true  # try the quadratic form alone, then a potential, before the full network
wide: true  # whether the data may give it the wide cell; false keeps it on the triangle or the box
