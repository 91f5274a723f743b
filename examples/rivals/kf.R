# The knockoff filter of R's package knockoff, on the scenario's own knockoffs.
kf <- function(data, alpha, folds = 10) {
  W <- knockoff::stat.glmnet_coefdiff(data$x, data$knockoffs, data$y, nfolds = folds, cores = 1)
  which(W >= knockoff::knockoff.threshold(W, fdr = alpha))
}
