"""One run, and a sweep of them, from a resolved config to its records."""
