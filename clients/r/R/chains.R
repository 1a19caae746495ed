# A model's chains: where they stand, and the job that moves them on.
#
# A job tunes its samplers during burn-in, and fixes what it monitors when it is submitted. So iterations
# that keep no draws are only counted, and become the burn-in of the next job. A job is extended while the
# monitors and the thinning stay the same.

least_burn_in <- 1000

new_chains <- function(model, data, inits, n.chains, caller, seed = NULL) {
  count <- as_count(n.chains, "n.chains", 1)
  code <- program_text(model)
  chains <- new.env(parent = emptyenv())
  values <- model_data(data, code, caller)
  chains$inits <- chain_inits(inits, count)
  chains$spec <- list(
    model = list(name = "bugs", code = code), data = values, chains = count,
    init = starting_values(chains$inits), seed = job_seed(chains$inits, seed)
  )
  chains$iteration <- 0 # as the script counts them
  chains$tuning <- 0 # further iterations, which bring a short burn-in up to `least_burn_in`
  reg.finalizer(chains, release_job)
  chains
}

release_job <- function(chains) {
  discard_later(chains$job)
  chains$job <- NULL
}

skip_iterations <- function(chains, count) chains$iteration <- chains$iteration + count

submit <- function(chains, settings, progress = FALSE) {
  spec <- c(chains$spec, Filter(Negate(is.null), settings))
  withCallingHandlers(finish_job("/v1/jobs", spec, progress), chainyard_error = function(error) {
    error$message <- quoting_line(error$message, spec$model$code)
    stop(error)
  })
}

# A job that is run for its answer alone, and leaves the chains where they are.
probe <- function(chains, settings, read = identity, progress = FALSE) {
  job <- submit(chains, settings, progress)
  on.exit(delete_job(job$id))
  read(job)
}

# Chains that have not converged start again with all so far as burn-in, so that they are tuned for longer
# and their early draws no longer count against them. A loop of small updates would take quadratic time.
is_worth_restarting <- function(job, iterations) {
  !isTRUE(job$result$converged) && iterations >= job$spec$iterations / 4
}

# NULL if the job cannot go on: it may be of an earlier R session, deleted, or extended by a copy.
extended <- function(job, settings, iterations, progress) {
  if (!identical(job$settings, settings) || job$url != service_url() || job$owner != Sys.getpid()) {
    return(NULL)
  }
  stored <- tryCatch(request("GET", job_path(job$id)), chainyard_refused = function(refusal) NULL)
  if (identical(stored$finished_at, job$finished_at) && !is_worth_restarting(stored, iterations)) {
    finish_job(job_path(job$id, "/extend"), list(iterations = iterations), progress)
  }
}

monitored_names <- function(monitor) {
  monitor <- unlist(monitor, use.names = FALSE)
  if (!is.character(monitor) || !length(monitor) || anyNA(monitor)) {
    refuse("The parameters to monitor must be given by name, as in c(\"alpha\", \"beta\")")
  }
  unique(gsub("[[:space:]]", "", monitor))
}

# Each warning about the program or its data is given once.
relay_new_warnings <- function(chains, warnings, quiet) {
  relay_warnings(Filter(function(each) !each$message %in% chains$told, warnings), quiet)
}

# The next `n.iter` iterations, or more under `until`: their draws, the first one's iteration, and the job.
advance <- function(chains, monitor, n.iter, thin, progress, quiet = FALSE, until = NULL, criteria = FALSE) {
  thin <- as_count(thin, "The thinning interval", 1)
  kept <- as_count(n.iter, "n.iter", 1) %/% thin
  if (kept < 1) refuse("No draw would be kept from ", n.iter, " iterations thinned by ", thin)
  settings <- list(monitor = monitored_names(monitor), thin = thin, criteria = criteria)
  skipped <- chains$iteration - (chains$job$iteration %||% 0)
  job <- if (is.null(until) && !criteria) extended(chains$job, settings, skipped + kept * thin, progress)
  if (is.null(job)) {
    chains$tuning <- max(chains$tuning, least_burn_in - chains$iteration)
    burn_in <- chains$iteration + chains$tuning
    length <- list(burn_in = burn_in, iterations = kept * thin, until = until)
    job <- submit(chains, c(settings, length), progress)
    release_job(chains)
    chains$burn_in <- burn_in
  }
  draws <- in_r_order(fetch_draws(job$id, if (is.null(until)) kept else Inf))
  dimnames(draws)[[3]] <- jags_names(element_names(draws), settings$monitor)
  start <- chains$iteration + thin
  skip_iterations(chains, nrow(draws) * thin)
  chains$sampler <- job$result$sampler
  chains$job <- list(
    id = job$id, url = service_url(), owner = Sys.getpid(), finished_at = job$finished_at,
    settings = settings, iteration = chains$iteration
  )
  relay_new_warnings(chains, job$result$warnings, quiet)
  share <- nrow(draws) * thin / (chains$iteration + chains$tuning - chains$burn_in)
  list(draws = draws, start = start, thin = thin, monitor = settings$monitor, job = job, share = share)
}

# Each chain's unobserved stochastic nodes. The chains are run again from their seed, up to where they stand.
current_values <- function(chains) {
  burn_in <- chains$burn_in %||% max(chains$iteration, least_burn_in)
  since <- max(1, chains$iteration + chains$tuning - burn_in)
  draws <- probe(chains, list(burn_in = burn_in, iterations = since, thin = since), function(job) {
    fetch_draws(job$id)
  })
  elements <- element_names(draws)
  sorted <- alphabetical(elements)
  shapes <- lapply(chains$spec$data, function(value) dim(value) %||% length(value))
  lapply(seq_len(ncol(draws)), function(chain) {
    values <- draws[1, chain, sorted]
    Map(function(own, name) {
      whole_variable(values[own], elements[sorted][own], shapes[[name]])
    }, by_variable(elements[sorted]), unique(variable_of(elements[sorted])))
  })
}

# A partly observed variable has its data's shape, with NA where it is observed, so it can serve as an init.
whole_variable <- function(values, elements, shape = NULL) {
  subscripts <- subscripts_of(elements)
  if (length(shape) != ncol(subscripts)) shape <- apply(subscripts, 2, max)
  whole <- array(NA_real_, shape)
  whole[subscripts] <- values
  if (length(shape) == 1) as.vector(whole) else whole
}
