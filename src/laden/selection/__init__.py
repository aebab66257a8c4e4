"""Model selection: candidates, proposals, the score, refits and the verdict."""
