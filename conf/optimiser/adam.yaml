name: adam
batch_size: 256  # an epoch is one pass over the data
learning_rate: 1.0e-3
