_target_: simstudy.scenarios.synthetic
n: 500
amplitude: 4
sparsity: 0.5     # share of the variables with an effect
prop_global: 0    # share of those whose effect is global
variables: 20
binary_covariates: 20
covariates_per_variable: 3  # continuous ones
model_seed: null  # a number holds the model fixed across replicates
noise: normal     # or t3, t2, skewed, heteroscedastic
