_target_: simstudy.scenarios.genetic
n: 4420
amplitude: 15
sparsity: 0.01     # share of the SNPs that are causal, one to a group
prop_global: 0.5   # share of those whose effect is global
covariates: 2      # 1 for Z_1 alone
resolution: 0.02   # cM; about 2200 groups
snps: 8832         # simulated genotypes only
genome_seed: 0
genotypes: null    # a PLINK prefix or a VCF file, for real genotypes and fitted knockoffs
genetic_map: null
maf: 0.01
motifs: 16
