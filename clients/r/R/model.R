# The model object of rjags, and its functions for sampling.

# Warnings about the program and its data, as opposed to the draws.
program_warnings <- c(
  "ambiguous_range", "computed_outcome", "index_range", "no_observations", "outcome_as_input", "unused_data",
  "unused_init"
)

model_of <- function(chains) {
  force(chains)
  structure(class = c("chainyard_model", "jags"), list(
    chains = chains,
    data = function() chains$spec$data[names(chains$spec$data) %in% mentioned_names(chains$spec$model$code)],
    model = function() strsplit(chains$spec$model$code, "\n", fixed = TRUE)[[1]],
    state = function(internal = FALSE) current_values(chains),
    nchain = function() chains$spec$chains,
    iter = function() chains$iteration,
    sync = function() invisible(),
    recompile = function() invisible(),
    ptr = function() refuse("This model is Chainyard's, but a function of rjags was called on it")
  ))
}

chains_of <- function(model) {
  if (!inherits(model, "chainyard_model")) refuse("The model must come from chainyard's jags.model()")
  model$chains
}

jags.model <- function(file, data = NULL, inits = NULL, n.chains = 1, n.adapt = 1000, quiet = FALSE) {
  chains <- new_chains(file, data, inits, n.chains, parent.frame())
  skip_iterations(chains, as_count(n.adapt, "n.adapt"))
  # One iteration, so that a fault in the program, the data or the inits is raised here, as in rjags.
  trial <- list(burn_in = 0, iterations = 1, monitor = "deviance")
  result <- probe(chains, trial, progress = !quiet && wants_progress())$result
  warnings <- Filter(function(each) each$code %in% program_warnings, result$warnings)
  relay_warnings(warnings)
  chains$told <- vapply(warnings, `[[`, "", "message")
  chains$sampler <- result$sampler
  model_of(chains)
}

update.chainyard_model <- function(object, n.iter = 1, ...) {
  skip_iterations(object$chains, as_count(n.iter, "n.iter"))
  invisible()
}

adapt <- function(object, n.iter, end.adaptation = FALSE, ...) {
  chains <- chains_of(object)
  if (is.null(chains$burn_in)) skip_iterations(chains, as_count(n.iter, "n.iter"))
  TRUE
}

coda.samples <- function(model, variable.names = NULL, n.iter, thin = 1, na.rm = TRUE, ...,
                         progress.bar = NULL) {
  run <- advance(chains_of(model), variable.names, n.iter, thin, wants_progress(progress.bar))
  draws <- run$draws[, , alphabetical(element_names(run$draws)), drop = FALSE]
  as_chains(if (na.rm) draws else with_gaps(draws), run$start, run$thin)
}

# Adds columns of NA for the elements of a ragged array that the program never defines.
with_gaps <- function(draws) {
  elements <- element_names(draws)
  every <- unlist(use.names = FALSE, lapply(by_variable(elements), function(own) {
    if (length(own) == 1) {
      return(elements[own])
    }
    spans <- apply(subscripts_of(elements[own]), 2, function(axis) min(axis):max(axis), simplify = FALSE)
    paste0(variable_of(elements[own[1]]), "[", do.call(paste, c(expand.grid(spans), sep = ",")), "]")
  }))
  structure(draws[, , match(every, elements), drop = FALSE], dimnames = list(NULL, NULL, every))
}

list.samplers <- function(object) {
  steps <- chains_of(object)$sampler
  stats::setNames(lapply(steps, function(step) unlist(step$parameters)), vapply(steps, `[[`, "", "method"))
}

coef.chainyard_model <- function(object, chain = 1, ...) {
  if (as_count(chain, "chain", 1) > object$nchain()) refuse("The model has no chain ", chain)
  object$state()[[chain]]
}

variable.names.chainyard_model <- function(object, ...) program_variables(object$chains$spec$model$code)

print.chainyard_model <- function(x, ...) {
  cat("Chainyard model:\n\n", paste0(x$model(), "\n"), sep = "")
  partial <- vapply(x$data(), anyNA, NA)
  if (any(!partial)) cat("Fully observed variables:\n", names(partial)[!partial], "\n")
  if (any(partial)) cat("Partially observed variables:\n", names(partial)[partial], "\n")
  invisible(x)
}
