"""What a model holds beyond its data: waves, kinks, breathers, their stability, and conserved quantities."""
