out: outputs/paper
labels:
  ols_bh: Regression with BH
  best_subgroup: Best subgroup (R)
  amplitude=0.25: Weak effects
  amplitude=0.5: Strong effects
figures:
  figure1: {x: n, metrics: [fdp, power], row: amplitude, method: [joint_alkf, ols_bh, best_subgroup], width: 3.3, grey: true}
tables:
  table1: {rows: [method, n], columns: metric, metrics: [fdp, power, homogeneity], amplitude: 0.5, digits: 2}
