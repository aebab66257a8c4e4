# The default ones, and peers without variational structure. pysindy needs the extra `baselines`.
defaults: [default, _self_]
baselines:
  _target_: laden.evaluation.Baselines
  methods: [network, pysindy]
