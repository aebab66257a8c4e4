out: ???  # a folder
sweep_name: null  # a sweep's name or folder; sweep=NAME sets it
run: null  # a run's folder or MLflow id, or a list of them; with neither, everything in the store
figures: [png, pdf]  # any of png, pdf and svg
