"""`scripts/benchmark`: speed as ratios within one run, accuracy, and the peers."""
