"""Hydra configs, shipped in the wheel as `laden.conf`."""
