dt: 0.05
dx: 0.15625
length: 20.0
duration: 10.0
