out: ???  # a folder
sweep: null  # a sweep's name or folder
run: null  # a run's folder or MLflow id, or a list of them; with neither, everything in the store
figures: [png, pdf]  # any of png, pdf and svg
