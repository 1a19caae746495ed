# jags() and its relatives, which take the arguments of both jagsUI's and R2jags's.

# The further arguments of each. Most concern JAGS's own machinery, and have no effect here.
jagsui_options <- c(
  "bugs.format", "codaOnly", "factories", "modules", "n.cores", "parallel", "save.all.iter", "save.model",
  "seed", "store.data", "verbose"
)
r2jags_options <- c(
  "checkMissing", "clearWD", "digits", "envir", "export_obj_names", "jags.module", "jags.path", "jags.seed",
  "n.cluster", "n.iter.pd", "pD", "progress.bar", "quiet", "refresh", "RNGname", "working.directory"
)

further_options <- function(...) {
  options <- list(...)
  known <- c(jagsui_options, r2jags_options, "criteria")
  given <- names(options) %||% rep("", length(options))
  if (!all(nzchar(given))) refuse("Arguments after n.thin must be given by name")
  full <- known[pmatch(given, known)]
  if (anyNA(full)) refuse("There is no argument '", given[is.na(full)][1], "'")
  list2env(stats::setNames(options, full), parent = emptyenv()) # since `$` on a list matches partly
}

is_quiet <- function(options) isFALSE(options$verbose) || isTRUE(options$quiet)

# Given by position, R2jags's counts are n.iter, n.burnin, n.thin, DIC. jagsUI's start with n.adapt.
in_jagsui_order <- function(counts, named) {
  by_position <- all(is.na(pmatch(named, names(counts))))
  by_position && is.numeric(counts$n.burnin) &&
    (is.null(counts$n.iter) || is.numeric(counts$n.adapt) || isTRUE(counts$n.iter <= counts$n.burnin))
}

# The two packages have different defaults for n.burnin and n.thin, so the call has to say whose it is.
wants_r2jags_defaults <- function(counts, options, r2jags_only) {
  chosen <- getOption("chainyard.defaults")
  if (!is.null(chosen)) {
    return(match.arg(chosen, c("jagsUI", "R2jags")) == "R2jags")
  }
  !any(names(options) %in% jagsui_options) &&
    (r2jags_only || any(names(options) %in% r2jags_options) || is.null(counts$n.burnin %||% counts$n.adapt))
}

settled_counts <- function(counts, r2jags) {
  n.iter <- as_count(counts$n.iter %||% 2000, "n.iter", 1)
  n.burnin <- as_count(counts$n.burnin %||% if (r2jags) n.iter / 2 else 0, "n.burnin")
  if (n.iter <= n.burnin) refuse("n.iter includes n.burnin, so it must be the larger")
  n.thin <- counts$n.thin %||% if (r2jags) max(1, (n.iter - n.burnin) %/% 1000) else 1
  n.adapt <- as_count(counts$n.adapt %||% 0, "n.adapt")
  list(n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin, n.adapt = n.adapt, r2jags = r2jags)
}

with_deviance <- function(parameters, DIC) {
  if (DIC) union(monitored_names(parameters), "deviance") else monitored_names(parameters)
}

# Runs the chains on, and describes the new draws. `about` is what a fit hands down to its updates.
sample_fit <- function(chains, about, n.iter, n.thin, options, until = NULL) {
  started <- Sys.time()
  progress <- wants_progress(options$progress.bar) && !is_quiet(options)
  monitor <- with_deviance(about$parameters, about$DIC)
  criteria <- isTRUE(options$criteria)
  run <- advance(chains, monitor, n.iter, n.thin, progress, is_quiet(options), until, criteria)
  as_fit(run, chains, about, started)
}

first_fit <- function(data, inits, parameters, model, n.chains, counts, DIC, options, caller, until = NULL) {
  if (!is.null(options$working.directory)) {
    previous <- setwd(options$working.directory)
    on.exit(setwd(previous))
  }
  seed <- options$seed %||% options$jags.seed
  chains <- new_chains(model, data, inits, n.chains, options$envir %||% caller, seed)
  chains$tuning <- counts$n.adapt
  skip_iterations(chains, counts$n.burnin)
  about <- list(
    parameters = parameters, DIC = DIC, file = if (is_path(model)) model else "model",
    coda_only = options$codaOnly, store_data = isTRUE(options$store.data),
    parallel = isTRUE(options$parallel),
    bugs_format = isTRUE(options$bugs.format), r2jags = counts$r2jags, updates = 0
  )
  fit <- sample_fit(chains, about, counts$n.iter - counts$n.burnin, counts$n.thin, options, until)
  if (is.null(until)) fit$n.iter <- fit$mcmc.info$n.iter <- fit$BUGSoutput$n.iter <- counts$n.iter
  fit
}

jags <- function(data, inits = NULL, parameters.to.save, model.file = "model.bug", n.chains = 3,
                 n.iter = NULL, n.burnin = NULL, n.thin = NULL, n.adapt = NULL, DIC = TRUE, ...) {
  options <- further_options(...)
  counts <- list(n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin, n.adapt = n.adapt)
  if (in_jagsui_order(counts, names(match.call(function(...) NULL, sys.call(), envir = parent.frame())))) {
    counts <- list(n.adapt = n.iter %||% 0, n.iter = n.burnin, n.burnin = n.thin, n.thin = n.adapt)
  } else if (is.logical(n.adapt)) {
    DIC <- n.adapt
    counts$n.adapt <- NULL
  }
  r2jags_only <- missing(n.chains) || is.null(counts$n.iter) || is.function(model.file)
  counts <- settled_counts(counts, wants_r2jags_defaults(counts, options, r2jags_only))
  first_fit(data, inits, parameters.to.save, model.file, n.chains, counts, DIC, options, parent.frame())
}

jagsUI <- jags

jags.parallel <- function(data, inits = NULL, parameters.to.save, model.file = "model.bug", n.chains = 2,
                          n.iter = 2000, n.burnin = NULL, n.thin = NULL, n.cluster = n.chains,
                          DIC = TRUE, ...) {
  counts <- settled_counts(list(n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin), r2jags = TRUE)
  options <- further_options(...)
  first_fit(data, inits, parameters.to.save, model.file, n.chains, counts, DIC, options, parent.frame())
}

jags2 <- function(data, inits = NULL, parameters.to.save, model.file = "model.bug", n.chains = 3,
                  n.iter = 2000, n.burnin = NULL, n.thin = NULL, DIC = TRUE, ...) {
  counts <- settled_counts(list(n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin), r2jags = TRUE)
  options <- further_options(...)
  caller <- parent.frame()
  first_fit(data, inits, parameters.to.save, model.file, n.chains, counts, DIC, options, caller)$BUGSoutput
}

jags.basic <- function(data, inits = NULL, parameters.to.save, model.file, n.chains, n.adapt = NULL, n.iter,
                       n.burnin = 0, n.thin = 1, DIC = TRUE, ...) {
  counts <- list(n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin, n.adapt = n.adapt)
  counts <- settled_counts(counts, r2jags = FALSE)
  options <- further_options(...)
  caller <- parent.frame()
  fit <- first_fit(data, inits, parameters.to.save, model.file, n.chains, counts, DIC, options, caller)
  if (isTRUE(options$save.model)) fit else in_jags_order(fit$samples)
}

in_jags_order <- function(samples) samples[, alphabetical(coda::varnames(samples)), drop = FALSE]

next_fit <- function(fit, n.iter, n.thin, options, changes = list(), until = NULL) {
  changes <- c(changes, list(coda_only = options$codaOnly, updates = attr(fit, "about")$updates + 1))
  about <- attr(fit, "about")
  for (name in names(changes)) about[[name]] <- changes[[name]] %||% about[[name]]
  n.thin <- n.thin %||% if (about$r2jags) 1 else fit$mcmc.info$n.thin
  sample_fit(chains_of(fit$model), about, n.iter, n.thin, options, until)
}

update.chainyard_fit <- function(object, parameters.to.save = NULL, n.adapt = NULL, n.iter = 1000,
                                 n.thin = NULL, DIC = NULL, ...) {
  if (is.numeric(parameters.to.save)) { # R2jags's order: update(fit, n.iter, n.thin)
    return(next_fit(object, parameters.to.save, n.thin %||% n.adapt, further_options(...)))
  }
  next_fit(object, n.iter, n.thin, further_options(...), list(parameters = parameters.to.save, DIC = DIC))
}
