"""What a model holds beyond its data: waves, solitons, fronts, their stability, and conserved quantities."""
