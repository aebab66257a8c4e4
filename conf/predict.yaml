model: ???  # a model's folder, a run's folder or an MLflow URI
at: null  # for a family: its parameters, such as 'at={T:0.95}'
initial: ???  # a file in any format that training reads; its last two time rows start the prediction
steps: 100  # the result has steps + 1 time rows
out: ???  # a .npy file
forecast: false  # true starts from all rows, which may be noisy or have gaps, and adds a 95% band and a figure
boundary_values: null  # Dirichlet ends: [left, right], or a .npy file with one such pair per time row
inputs: null  # for a driven model: a file with steps + 1 rows; for a forecast, the file's rows and steps more
lagrangian: null  # for a model of your own network: module.Class, or '{_target_:module.Class,width:8}'
threads: 1  # so many share a batch of trajectories
key: null  # this and the rest describe the file, as in conf/data/file.yaml
axes: null
decimal: null
labels: null
