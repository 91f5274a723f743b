# @package _global_
# The first figure of Appendix A6.
defaults:
  - override /scenario: genetic
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.prop_global: 0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1
