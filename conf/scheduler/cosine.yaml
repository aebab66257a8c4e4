# The learning rate falls to zero over all epochs. Any scheduler of torch works so, for a torch optimiser.
name: cosine
_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: ${trainer.max_epochs}
