# @package _global_
# Where `simstudy stress` starts: one cell, with every setting at its default.
defaults:
  - override /scenario: regression
methods: [joint_alkf]
