# @package _global_
# Knockoff filters against regression, under normal and heavy-tailed noise.
defaults:
  - override /scenario: regression
methods: [joint_alkf, global_kf, ols_bh, ols_by, interaction_bh]
replicates: 20
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 200,300,500
      scenario.noise: normal,t3
