# The claims of paper/README.md, under the study that bears on them. `a6` is the eight studies of Appendix A6 together.
# An entry is a manuscript's claim (docs/manuscript.md), and covers its whole grid unless it picks cells. `supported_at` lists
# points of the figure's axis at which it must be supported, whatever the verdict on all its cells.
synthetic:
  FDR below the target:
    <<: &not_refuted {metric: fdp, below: 0.1, expect: [supported, undecided]}
    method: [alkf, global_kf, split_lkf]
  Naive-LKF's FDR above the target:
    {metric: fdp, method: naive_lkf, above: 0.1, expect: undecided, supported_at: [500, 700, 1000, 1500, 2000, 3000, 5000, 10000]}
  aLKF has more power than Split-LKF:
    {metric: power, method: alkf, above: split_lkf, expect: undecided, supported_at: [300, 500, 700, 1000]}
  aLKF has more homogeneity than Global-KF:
    {metric: homogeneity, method: alkf, above: global_kf, n: &with_discoveries [500, 700, 1000, 1500, 2000, 3000, 5000, 10000]}
  aLKF's homogeneity above 0.8:
    {metric: homogeneity, method: alkf, above: 0.8, n: *with_discoveries, expect: refuted, supported_at: [1500, 2000, 3000, 5000, 10000]}
  Global-KF's homogeneity below 0.35: {metric: homogeneity, method: global_kf, below: 0.35, n: *with_discoveries}
  ours have more power than aLKF:
    {metric: power, method: [joint_alkf, scan], above: alkf, expect: undecided, supported_at: [200, 300, 500, 700]}
  our FDR below the target: {<<: *not_refuted, method: [joint_alkf, scan]}

amplitude:
  FDR below the target: {<<: *not_refuted, method: [alkf, global_kf, split_lkf, fixed_lkf]}
  Naive-LKF's FDR above the target: {metric: fdp, method: naive_lkf, above: 0.1}
  aLKF has more power than Global-KF: {metric: power, method: alkf, above: global_kf, expect: undecided, supported_at: [15, 20]}
  aLKF has more local power than Global-KF:
    {metric: local_power, method: alkf, above: global_kf, expect: undecided, supported_at: &from_10 [10, 15, 20, 25, 30, 35, 40]}
  aLKF within 0.05 of Global-KF's global power:
    {metric: global_power, method: alkf, above: global_kf, by: -0.05, expect: refuted, supported_at: [30, 35, 40]}
  aLKF has more power than Split-LKF: {metric: power, method: alkf, above: split_lkf, expect: undecided, supported_at: *from_10}
  aLKF has more power than Fixed-LKF: {metric: power, method: alkf, above: fixed_lkf, expect: refuted, supported_at: [10, 15, 20, 25]}
  aLKF has more local power than Fixed-LKF:
    {metric: local_power, method: alkf, above: fixed_lkf, expect: refuted, supported_at: [10, 15, 20]}
  aLKF has more homogeneity than Global-KF: {metric: homogeneity, method: alkf, above: global_kf, amplitude: *from_10}
  aLKF has more homogeneity than Split-LKF: {metric: homogeneity, method: alkf, above: split_lkf, amplitude: *from_10, expect: refuted}
  ours have more power than aLKF: {metric: power, method: [joint_alkf, bayes_alkf], above: alkf, expect: undecided, supported_at: *from_10}
  our FDR below the target: {<<: *not_refuted, method: [joint_alkf, bayes_alkf]}
  heritability above 0.4: {metric: heritability, method: alkf, amplitude: 15, above: 0.4}
  heritability below 0.6: {metric: heritability, method: alkf, amplitude: 15, below: 0.6}
  power above 0.35 in the groups with local effects: {metric: power, method: [group1, group2], amplitude: 20, above: 0.35}
  power below 0.35 in the other groups: {metric: power, method: [group3, group4], amplitude: 20, below: 0.35}

blood:
  aLKF's FDR below the target with offset 1: {<<: *not_refuted, method: alkf, offset: 1}
  aLKF's FDR below the target with offset 0: {<<: *not_refuted, method: alkf, offset: 0}
  Naive-LKF's FDR above the target with offset 1: {metric: fdp, method: naive_lkf, above: 0.1, offset: 1, expect: refuted}
  Naive-LKF's FDR above the target with offset 0:
    {metric: fdp, method: naive_lkf, above: 0.1, offset: 0, expect: refuted, supported_at: [20000, 50000, 80000]}
  aLKF has more power than Split-LKF with offset 1:
    {metric: power, method: alkf, above: split_lkf, offset: 1, expect: undecided, supported_at: [5000, 10000, 20000]}
  aLKF has more power than Split-LKF with offset 0:
    {metric: power, method: alkf, above: split_lkf, offset: 0, expect: undecided, supported_at: [1000, 2000, 5000]}
  aLKF has more homogeneity than Global-KF:
    {metric: homogeneity, method: alkf, above: global_kf, offset: 0, expect: undecided, supported_at: [500, 1000, 2000, 5000, 10000, 20000, 50000, 80000]}
  Scan's FDR below the target: {metric: fdp, method: scan, below: 0.1}
  Scan has more power than aLKF with offset 1:
    {metric: power, method: alkf, below: scan, offset: 1, expect: undecided, supported_at: [2000, 5000, 10000, 20000]}

proportion:
  aLKF has more power than Global-KF: {metric: power, method: alkf, above: global_kf, prop_global: [0, 0.1, 0.2, 0.3, 0.4]}
  Global-KF has more power than aLKF:
    {metric: power, method: alkf, below: global_kf, prop_global: &many [0.6, 0.7, 0.8, 0.9, 1], expect: undecided, supported_at: [0.8, 0.9, 1]}
  aLKF has more power than uw-aLKF:
    {metric: power, method: alkf, above: uw_alkf, prop_global: *many, expect: undecided, supported_at: [0.7, 0.8, 0.9, 1]}
  aLKF's homogeneity above 0.8: {metric: homogeneity, method: alkf, above: 0.8, expect: undecided}
  aLKF has more homogeneity than Global-KF:
    {metric: homogeneity, method: alkf, above: global_kf, expect: undecided, supported_at: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}

a6:
  FDR below the target:
    <<: *not_refuted
    method: [alkf, uw_alkf, global_kf, split_lkf, fixed_lkf, group1, group2, group3, group4, joint_alkf, bayes_alkf]
  aLKF has more power than Global-KF with local effects alone: {metric: power, method: alkf, above: global_kf, prop_global: 0}
  aLKF has more power than Split-LKF: {metric: power, method: alkf, above: split_lkf, sweep: proportion, prop_global: 0.5}
  aLKF has more power than Fixed-LKF:
    {metric: power, method: alkf, above: fixed_lkf, sweep: proportion, prop_global: 0.5, expect: refuted, supported_at: [2]}
  Bayes-aLKF has more power than aLKF: {metric: power, method: bayes_alkf, above: alkf, sweep: proportion, prop_global: 0.5}

transfer:
  Global-KF and Naive-LKF above the target under the shift:
    {metric: shift_fdp, method: [global_kf, naive_lkf], above: 0.1, expect: refuted, supported_at: [300, 500, 1000, 2000, 5000]}
  Robust-aLKF below the target with SeqStep+: {<<: *not_refuted, metric: shift_fdp, method: robust_alkf, test: seqstep}
  Robust-aLKF below the target with accumulation: {<<: *not_refuted, metric: shift_fdp, method: robust_alkf, test: accumulation}
  splitting below the target with SeqStep+: {metric: shift_fdp, method: robust_split_lkf, test: seqstep, below: 0.1}
  splitting below the target with accumulation: {metric: shift_fdp, method: robust_split_lkf, test: accumulation, below: 0.1, expect: refuted}
  ours below the target with SeqStep+: {<<: *not_refuted, metric: shift_fdp, method: robust_joint_alkf, test: seqstep}
  ours below the target with accumulation: {metric: shift_fdp, method: robust_joint_alkf, test: accumulation, below: 0.1, expect: refuted}
  # The global variables are the ones that matter under the shift, and paired differences are stored for `global_power`.
  Robust-aLKF has more power than splitting with SeqStep+:
    <<: &over_splitting {metric: global_power, method: robust_alkf, above: robust_split_lkf, expect: undecided}
    test: seqstep
    supported_at: [500, 1000]
  Robust-aLKF has more power than splitting with accumulation: {<<: *over_splitting, test: accumulation, supported_at: [300, 500, 1000]}
  ours has more power than Robust-aLKF with SeqStep+:
    <<: &over_alkf {metric: global_power, method: robust_joint_alkf, above: robust_alkf, expect: undecided}
    test: seqstep
    supported_at: [500]
  ours has more power than Robust-aLKF with accumulation: {<<: *over_alkf, test: accumulation, supported_at: [300, 500]}

signals:
  FDR below the target: *not_refuted
  the knockoff filters' power below a half:
    {metric: power, method: [alkf, joint_alkf, global_kf], below: 0.5, expect: refuted, supported_at: [1, 2, 3, 5, 7]}
  Scan and Coin-aLKF have more power than aLKF:
    {metric: power, method: [scan, coin_alkf], above: alkf, expect: undecided, supported_at: [1, 2, 3, 5, 7]}

relatives:
  FDR below the target: {<<: *not_refuted, relatives: auto, method: [joint_alkf, bayes_alkf]}
  aLKF's FDR below the target: {metric: fdp, method: alkf, relatives: auto, below: 0.1, expect: refuted}
  unadjusted FDR above the target: {metric: fdp, relatives: ignore, family_effect: [1.5, 2], above: 0.1}
