# The network alone, on the triangle or the box.
defaults: [auto, _self_]
name: none
enabled: false
