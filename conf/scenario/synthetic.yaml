_target_: simstudy.scenarios.synthetic
n: 500
amplitude: 4
sparsity: 0.5               # the proportion of the variables that have an effect
prop_global: 0              # the proportion of those effects that apply to everyone
variables: 20
binary_covariates: 20
covariates_per_variable: 3  # the number of continuous covariates for each variable
model_seed: null            # give a seed to use the same effects and subgroups in every replicate
noise: normal               # or t3, t2, skewed, heteroscedastic
