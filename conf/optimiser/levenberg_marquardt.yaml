name: levenberg_marquardt
batch_size: 4000  # residuals, drawn anew each epoch
iterations: 10  # per epoch
damping: 1.0e-4  # at the start of each stage
