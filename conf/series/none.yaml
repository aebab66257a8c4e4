# The network alone.
defaults: [auto, _self_]
name: none
enabled: false
