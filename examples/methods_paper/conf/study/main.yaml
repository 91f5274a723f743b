# @package _global_
defaults:
  - override /scenario: carriers
methods: [joint_alkf, ols_bh, best_subgroup]
paired: [amplitude]
hydra:
  sweeper:
    params:
      scenario.n: 200,400,800,1600
      scenario.amplitude: 0.25,0.5
