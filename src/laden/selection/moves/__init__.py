"""The moves of the contest. Each looks at a `Heat`, and enters the neighbours that it has reason to try."""
