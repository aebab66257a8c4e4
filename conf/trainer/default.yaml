max_epochs: 40
max_minutes: null
tolerance: 1.0e-7  # stop once val/misfit is this small
patience: 5  # or after this many epochs without a gain of 10%
threads: 1  # for matrix products and batches; results repeat to the last digit for the same number
refits: true  # false spares a poor model the further fits that look for the cause, as a sweep may wish
progress_bar: true
# Where and how a torch optimiser trains a network. Add the Trainer's other options as +trainer.key=value.
accelerator: cpu  # or gpu
devices: 1  # several train under DDP, each on a batch of optimiser.batch_size
strategy: auto  # or ddp
precision: 64  # or 32
