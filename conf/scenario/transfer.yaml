_target_: simstudy.scenarios.transfer
n: 1000
amplitude: 4
sparsity: 0.5
prop_global: 0.5  # only the global effects remain after the covariate shift
variables: 40
binary_covariates: 40
covariates_per_variable: 3
model_seed: null
