"""Everything that knows Hydra: one file per command."""
