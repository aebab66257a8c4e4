model: ???  # a model's folder, a run's folder or an MLflow URI
mode: null  # periods on the row, one number or a list; null takes 1 to 3
amplitude: null  # one number or a list; null takes four within the range of the data
out: null  # a .json file
lagrangian: null  # module.Class, for a model of your own network
