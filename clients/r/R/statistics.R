# The table of statistics that jagsUI and R2jags give, for the draws that a fit holds.

quantile_levels <- c(0.025, 0.25, 0.5, 0.75, 0.975)
least_ess <- 400

column_covariance <- function(x, y = x) {
  centred <- function(values) values - rep(colMeans(values), each = nrow(values))
  colSums(centred(x) * centred(y)) / (nrow(x) - 1)
}

# Brooks and Gelman's (1998) corrected scale reduction factor, as in coda::gelman.diag(), for all elements.
scale_reduction <- function(draws) {
  n <- nrow(draws)
  m <- ncol(draws)
  means <- colMeans(draws)
  variances <- matrix(column_covariance(matrix(draws, n)), m)
  within <- colMeans(variances)
  between <- (1 + 1 / m) * column_covariance(means)
  total <- (1 - 1 / n) * within + between
  offsets <- (means - rep(colMeans(means), each = m))^2
  uncertainty <- (1 - 1 / n)^2 * column_covariance(variances) / m + 2 * between^2 / (m - 1) +
    2 * (1 - 1 / n) * (1 + 1 / m) * column_covariance(variances, offsets) / m
  freedom <- 2 * total^2 / uncertainty
  factor <- sqrt((1 + 2 / (freedom + 1)) * total / within)
  replace(factor, !is.finite(factor), NA)
}

# The service's bulk ESS. After an update it covers earlier draws too, so the new ones get their share.
effective_sizes <- function(run) {
  sizes <- vapply(run$job$result$parameters, function(each) each$ess_bulk %||% NA_real_, 0)
  unname(sizes[match(element_names(run$draws), jags_names(names(sizes), run$monitor))]) * run$share
}

has_converged <- function(run) {
  run$job$result$converged && all(effective_sizes(run) >= least_ess * (run$share < 1), na.rm = TRUE)
}

summary_table <- function(run, values) {
  means <- apply(values, 2, mean)
  sds <- apply(values, 2, stats::sd)
  quantiles <- t(apply(values, 2, stats::quantile, quantile_levels, na.rm = TRUE, names = FALSE))
  colnames(quantiles) <- paste0(c("2.5", "25", "50", "75", "97.5"), "%")
  positive <- colMeans(values >= 0)
  cbind(
    mean = means, sd = sds, quantiles, Rhat = scale_reduction(run$draws),
    n.eff = replace(floor(effective_sizes(run)), sds %in% 0, 1),
    overlap0 = quantiles[, "2.5%"] <= 0 & quantiles[, "97.5%"] >= 0,
    f = ifelse(means >= 0, positive, 1 - positive)
  )
}
