# For each variable, a tree from the package partykit, whose leaves differ in the variable's slope.
# The leaves are then tested on the rows that chose them, as is often done, so the FDR need not hold.
tree <- function(data, alpha, depth = 2) {
  covariates <- as.data.frame(data$z)
  model <- as.formula(paste("y ~ x |", paste0("`", names(covariates), "`", collapse = " + ")))
  adjusted <- resid(lm(data$y ~ data$z))
  leaves <- lapply(seq_len(ncol(data$x)), function(variable) {
    rows <- cbind(covariates, x = data$x[, variable], y = adjusted)
    leaf <- predict(partykit::lmtree(model, rows, maxdepth = depth + 1, parm = "x"), type = "node")
    do.call(rbind, lapply(unique(leaf), function(own) {
      fit <- lm(y ~ x, rows[leaf == own, ])
      data.frame(
        variable = variable, subgroup = I(list(leaf == own)), p_value = coef(summary(fit))["x", 4],
        effect = coef(fit)[["x"]], effect_low = confint(fit)["x", 1], effect_high = confint(fit)["x", 2]
      )
    }))
  })
  leaves <- do.call(rbind, leaves)
  leaves$q_value <- p.adjust(leaves$p_value, "BH")
  leaves
}
