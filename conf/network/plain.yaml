# The paper's network: 160 parameters for a scalar field on the triangle.
name: plain
width: 10
