# @package _global_
# Figure 2 of the paper.
defaults:
  - override /scenario: genetic
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.amplitude: 5,10,15,20,25,30,35,40
