# Time glmnet on the problem in a folder. With "fit", time one path on all the rows instead of cross-validating.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
load <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
y <- load("y")
x <- matrix(load("x"), nrow = length(y))
grid <- load("grid")
folds <- load("folds") + 1
family <- if (arguments[2] == "logistic") "binomial" else "gaussian"

work <- function(type) {
  if (arguments[3] == "fit") return(glmnet(x, y, family = family, lambda = grid, standardize = FALSE))
  cv.glmnet(x, y, family = family, lambda = grid, foldid = folds, standardize = FALSE, type.gaussian = type)
}
seconds <- Inf
for (type in rep(if (family == "gaussian") c("covariance", "naive") else "naive", 2)) {
  seconds <- min(seconds, system.time(fit <- work(type))[["elapsed"]])
}
best <- if (arguments[3] == "fit") length(fit$lambda) else which.min(fit$cvm)
writeBin(c(seconds, best - 1, as.numeric(coef(fit, s = grid[best]))), file.path(folder, "answer"))
