out: outputs/paper
math: true
labels:
  ols_bh: Regression with BH
  best_subgroup: Best subgroup (R)
  n: Sample size $n$
  amplitude=0.25: Weak effects ($\beta = 0.25$)
  amplitude=0.5: Strong effects ($\beta = 0.5$)
figures:
  figure1: {x: n, metrics: [fdp, power], row: amplitude, method: [joint_alkf, ols_bh, best_subgroup], width: 3.3, grey: true}
  figure2: {x: n, metrics: [fdp], kind: distribution, amplitude: 0.25, method: [joint_alkf, ols_bh, best_subgroup], width: 4.7, grey: true}
tables:
  table1: {rows: [method, n], columns: metric, metrics: [fdp, power, homogeneity], amplitude: 0.5, digits: 2}
numbers:
  ourFDR: {metric: fdp, method: joint_alkf, pick: largest}
  rivalFDR: {metric: fdp, method: best_subgroup, pick: largest, digits: 2}
  ourPower: {metric: power, method: joint_alkf, n: 400, amplitude: 0.5}
  gain: {metric: power, method: joint_alkf, versus: ols_bh, n: 400, amplitude: 0.5}
  ourHomogeneity: {metric: homogeneity, method: joint_alkf, n: 1600, amplitude: 0.5, digits: 2}
  regressionHomogeneity: {metric: homogeneity, method: ols_bh, n: 1600, amplitude: 0.5, digits: 2}
claims:
  nothing shows an FDR above the target: {metric: fdp, method: [joint_alkf, ols_bh], below: 0.1, expect: [supported, undecided]}
  the search for a best subgroup exceeds the target: {metric: fdp, method: best_subgroup, above: 0.1}
  ours says for whom a variable matters: {metric: homogeneity, method: joint_alkf, above: ols_bh, n: [400, 800, 1600], amplitude: 0.5}
