# L_d as a series, found by one linear solve. auto leaves a choice to model selection; true or false makes it.
# Making any of them also keeps the short formula from being the simulator.
name: auto
enabled: auto  # auto is false if you ask for a network, as by network=plain, optimiser=adam or loss=none
order: auto  # in time: 1 or 2
damped: auto
medium: auto  # coefficients that vary with x
fit_trajectories: auto  # for noisy data
remainder: auto  # a network for what the series leaves
