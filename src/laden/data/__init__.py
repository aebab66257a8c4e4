"""Generated and stored field data, and the DataModule that serves it."""
