# @package _global_
# The starting point of `simstudy stress`: one cell, with every setting at its default.
defaults:
  - override /scenario: regression
methods: [joint_alkf]
