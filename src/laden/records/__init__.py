"""What runs and sweeps leave on disk, and the tables made from it."""
