# Two tanh layers on difference coordinates, plus a quadratic form.
name: difference
width: 16
staged: true  # try the quadratic form alone, then a potential, before the full network
