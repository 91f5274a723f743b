# @package _global_
# Appendix A8.2 of the paper.
defaults:
  - override /scenario: transfer
methods: [robust_alkf, robust_joint_alkf, robust_split_lkf, naive_lkf, global_kf]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 100,200,300,500,1000,2000,5000
