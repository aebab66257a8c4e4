# Your own torch module from cell values (..., n, d) to (...). Add its arguments with +network.key=value.
_target_: ???
