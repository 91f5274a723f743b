_target_: simstudy.scenarios.regression
n: 300
amplitude: 0.3
sparsity: 0.5     # the proportion of the variables that have an effect
prop_global: 0.5  # the proportion of those effects that apply to everyone
variables: 40
correlation: 0.3
structure: ar     # or equicorrelated, blocks
margins: normal   # or binary, skewed
noise: normal     # or t3, t2, skewed, heteroscedastic
link: linear      # or curved, logistic
knockoffs: exact  # or estimated
