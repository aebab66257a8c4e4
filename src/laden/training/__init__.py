"""The LightningModule, its losses and its optimisers."""
