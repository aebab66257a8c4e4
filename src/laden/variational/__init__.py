"""Discrete variational calculus, for any cell, any number of components and any L_d."""
