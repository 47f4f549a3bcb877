"""Monte Carlo sweeps of error rate and decoding work over a channel's level and decoders.

`simulate` checks the arguments, and `runner` runs each code's sweep. An `Experiment` fixes the
frames and builds the decoders. `schedule` hands chunks of frames as `task`s to the workers of
`pools`, and adds their counts to `points`. `results` saves and resumes them.
"""
