_target_: simstudy.scenarios.genetic
n: 4420
amplitude: 15
sparsity: 0.01    # the proportion of the SNPs that are causal, at most one in each group
prop_global: 0.5  # the proportion of those effects that apply to everyone
covariates: 2     # the number of binary covariates; 1 keeps only Z_1
resolution: 0.02  # the longest span of a group of SNPs, in cM; this gives about 2200 groups
snps: 8832        # the number of simulated SNPs
genome_seed: 0
genotypes: null   # a PLINK prefix or a VCF file, for real genotypes and fitted knockoffs
genetic_map: null
maf: 0.01
motifs: 16
siblings: 0       # the proportion of the individuals who have a sibling in the sample
sibship: 2        # the number of siblings in each such family
populations: 1
family_effect: 0  # a standard deviation, as is ancestry_effect; that of the noise is 1
ancestry_effect: 0
relatives: auto   # or ignore, so that the methods do not adjust for families
pcs: null         # principal components; by default 10 with several populations or an ancestry effect, else 0
