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
from laden.lagrangians._formula import Formula

__all__ = [
    "Coupled",
    "Custom",
    "Equation",
    "Formula",
    "NonlinearString",
    "Phi4",
    "Schroedinger",
    "SineGordon",
    "VariableMass",
    "Wave",
]
