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
siblings: 0        # share of the individuals who have a sibling
sibship: 2         # siblings in each such family
populations: 1
family_effect: 0   # standard deviations, in units of the noise's
ancestry_effect: 0
relatives: auto    # or ignore, for no adjustment
pcs: null          # 10 with several populations or an effect of ancestry, and otherwise 0
