name: adam
batch_size: 256  # an epoch is one pass over the data
learning_rate: 1.0e-3
rescale: true  # false leaves the scale of L_d to Adam, as network=plain always does; then reg_weight matters
