out: ???  # a folder
sweep_name: null  # a sweep's name or folder; sweep=NAME sets it
run: null  # a run's folder or MLflow id, or a list of them; with neither, everything in the store
figures: [png, pdf]  # any of png, pdf and svg
figure_width: text  # column, text, page, or inches
figure_style: null  # a matplotlib style or style file
columns: null  # the metrics of the LaTeX tables and the plots; null takes the test error and the expected error
