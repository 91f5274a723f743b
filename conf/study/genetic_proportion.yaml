# @package _global_
# The first figure of Appendix A6.
defaults:
  - override /scenario: genetic
method:  # every SNP stays in each subgroup's lasso, as in the authors' simulations
  alkf: {others: all}
  uw_alkf: {others: all, _seed_as_: alkf}  # the same cloaking, so that the two differ only in their penalty
  split_lkf: {others: all}
  naive_lkf: {others: all}
  separate_kf: {_seed_as_: fixed_lkf}      # the two share a fit, and differ only in their filter
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.prop_global: 0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1
