_target_: simstudy.scenarios.plasmode
table: ???         # your file
variables: ???     # columns or patterns, such as ['X_*']
outcome: null      # the real outcome, whose dependence on the covariates and clusters is copied
covariates: []
split_on: null     # the covariates that may define subgroups; by default all
effects: null      # linear, ranks or fitted; by default linear, unless ranks fit the real outcome better
n: null            # by default every usable row; a larger n is drawn from a model of the table
amplitude: 0.2     # per standard deviation of a variable, in standard deviations of the noise
sparsity: 0.2
prop_global: 0.5
family: gaussian   # or logistic
sampler: gaussian  # or mixed, or design
knockoffs: null    # a file of your own, instead of a sampler
# These are the options of `analyze`, which help(simstudy.scenarios.plasmode) describes.
blocks: null
strata: []
groups: null
group_correlated: null
construction: null
shrinkage: null
categorical: []
missing: keep
bins: 2
cluster: null
min_rows: null
na: null
date_order: null
reference: null
weights: null
event: null
event_value: null
exposure: null
where: null
skip_rows: null
encoding: null
decimal: null
sheet: null
