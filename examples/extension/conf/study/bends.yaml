# @package _global_
defaults:
  - override /scenario: bends
methods: [forest_lkf, forest_kf, joint_alkf]
alpha: 0.25
replicates: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 500,1000
