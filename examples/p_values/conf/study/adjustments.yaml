# @package _global_
defaults:
  - override /scenario: z_tests
methods: [two_sided]
replicates: 1000
hydra:
  sweeper:
    params:
      scenario.signals: 4,16,48
      method.two_sided.adjust: holm,bh,storey
