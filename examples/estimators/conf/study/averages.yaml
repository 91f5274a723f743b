# @package _global_
defaults:
  - override /scenario: sample
methods: [mean, median]
replicates: 500
alpha: 0.05
hydra:
  sweeper:
    params:
      scenario.df: 3,30
