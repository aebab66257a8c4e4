max_epochs: 40
max_minutes: null
tolerance: 1.0e-7  # stop once val/misfit is this small
patience: 5  # or after this many epochs without a gain of 10%
threads: 1  # results repeat to the last digit for the same number of threads
progress_bar: true
