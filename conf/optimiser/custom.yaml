# Any torch optimiser, such as torch.optim.AdamW. Add its arguments with +optimiser.key=value.
name: custom
_target_: ???
batch_size: 256
iterations: null  # steps on one batch in an epoch; null makes an epoch one pass over the data
rescale: true
