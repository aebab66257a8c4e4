dt: 0.025
dx: 0.05  # the number of points follows from this and the length
length: 1.0
duration: 0.5  # T, of a training trajectory
