# Sampling until the chains converge. R2jags's autojags() takes a fit, and jagsUI's takes data and a model.

autojags <- function(...) {
  if (any(vapply(list(...), inherits, NA, "chainyard_fit"))) {
    continue_until(...)
  } else {
    start_until(..., caller = parent.frame())
  }
}

goal <- function(rhat, first, most) list(rhat = rhat, max_iterations = max(first, floor(most)))

continue_until <- function(object, n.iter = 1000, n.thin = 1, Rhat = 1.01, n.update = 100, ...) {
  until <- goal(Rhat, as_count(n.iter, "n.iter", 1), n.iter * as_count(n.update, "n.update", 1))
  next_fit(object, n.iter, n.thin, further_options(...), until = until)
}

start_until <- function(data, inits = NULL, parameters.to.save, model.file, n.chains = 3, n.adapt = NULL,
                        iter.increment = 1000, n.burnin = 0, n.thin = 1, ..., DIC = TRUE, Rhat.limit = 1.01,
                        max.iter = 100000, caller) {
  first <- as_count(iter.increment, "iter.increment", 1)
  n.burnin <- as_count(n.burnin, "n.burnin")
  counts <- list(n.iter = n.burnin + first, n.burnin = n.burnin, n.thin = n.thin, n.adapt = n.adapt)
  counts <- settled_counts(counts, r2jags = FALSE)
  until <- goal(Rhat.limit, first, as_count(max.iter, "max.iter", 1) - n.burnin)
  options <- further_options(...)
  first_fit(data, inits, parameters.to.save, model.file, n.chains, counts, DIC, options, caller, until)
}
