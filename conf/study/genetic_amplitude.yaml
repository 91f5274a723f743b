# @package _global_
# Figure 2 of the paper.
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
      scenario.amplitude: 5,10,15,20,25,30,35,40
