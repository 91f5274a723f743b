# @package _global_
defaults:
  - override /scenario: bends
methods: [forest_lkf, forest_kf, joint_alkf, bh]
metrics:
  subgroup_share: forests.subgroup_share
alpha: 0.25
replicates: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 500,1000
