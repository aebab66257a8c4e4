"""A model as a list of terms: the terms that are offered, their profiles, and their forces."""
