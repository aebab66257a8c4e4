# They run in this order. Set one to null to leave it out.
stability:
  _target_: laden.evaluation.StabilityCheck
propagation:
  _target_: laden.evaluation.Propagation
  sine_duration: null  # also follow the sine up to this time
wave:
  _target_: laden.evaluation.WaveSearch
  mode: 1
  amplitude: null  # null takes 1, or less if the data is smaller
survey:
  _target_: laden.evaluation.WaveSurvey
  modes: null  # null takes 1 to 3
  amplitudes: null  # null takes four within the range of the data
structures:
  _target_: laden.evaluation.Structures
  speed: 0.0  # of the kink
  frequency: null  # of the breather; null takes 0.85 of the lowest of small waves
  amplitude: null  # of the standing wave
  spectra: false  # also find their growth rates, and a standing wave
energy:
  _target_: laden.evaluation.EnergyDrift
  steps: 2000
solvability:
  _target_: laden.evaluation.Solvability
equation:
  _target_: laden.evaluation.EquationRecovery
