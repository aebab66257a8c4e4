"""The fit as one contest: candidates, moves, the score, repairs and the verdict."""
