"""Regress, refine, select: the fit of a model of terms by Galerkin's method."""
