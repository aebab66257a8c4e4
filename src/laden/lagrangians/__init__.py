"""Exact densities and networks: each is a torch module from cell values (..., n, d) to numbers (...)."""

from laden.lagrangians._exact import (
    Coupled,
    Custom,
    Equation,
    NonlinearString,
    Phi4,
    Schroedinger,
    SineGordon,
    VariableMass,
    Wave,
)

__all__ = [
    "Coupled",
    "Custom",
    "Equation",
    "NonlinearString",
    "Phi4",
    "Schroedinger",
    "SineGordon",
    "VariableMass",
    "Wave",
]
