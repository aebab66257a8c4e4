# Two tanh layers on difference coordinates, plus a quadratic form.
name: difference
width: 16
staged: true  # try the quadratic form alone, then a potential, before the full network
wide: true  # whether the data may give it the wide cell; false keeps it on the triangle or the box
