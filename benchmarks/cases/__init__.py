"""Recordings that no stencil of laden made, each with what a fit without settings owes it."""
