"""The measurements behind docs/results.md, run by `scripts/benchmark`."""
