dt: 0.05
dx: 0.25
dy: 0.25
length: 12.0
breadth: 12.0  # along y
duration: 3.0
