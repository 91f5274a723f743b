# A rival in R. It tests each variable in every subgroup, and reports the best as if it had tried no other.
best_subgroup <- function(data, alpha) {
  subgroups <- cbind(TRUE, data$z == 0, data$z == 1)
  p_values <- apply(subgroups, 2, function(rows) {
    r <- cor(data$x[rows, ], data$y[rows])
    2 * pt(-abs(r) * sqrt((sum(rows) - 2) / (1 - r^2)), sum(rows) - 2)
  })
  best <- apply(p_values, 1, which.min)
  found <- which(p.adjust(apply(p_values, 1, min), "BH") <= alpha)
  data.frame(variable = found, subgroup = I(lapply(best[found], function(column) subgroups[, column])))
}
