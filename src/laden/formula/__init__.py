"""The short equation: its terms, the search among them, and its text."""
