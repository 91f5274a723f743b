_target_: simstudy.scenarios.blood
n: 80000
amplitude: 0.4
covariate_effect: 0.2
sampler: metropolized  # or optimal
