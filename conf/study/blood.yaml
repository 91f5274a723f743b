# @package _global_
# Appendix A4.2 of the paper. Five hypotheses cannot pass SeqStep+ at 0.1, so both offsets are shown.
defaults:
  - override /scenario: blood
methods: [alkf, joint_alkf, global_kf, split_lkf, naive_lkf]
tables: simstudy.scenarios.blood_tables
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.n: 100,200,500,1000,2000,5000,10000,20000,50000,80000
      scenario.sampler: metropolized,optimal
      offset: 0,1
