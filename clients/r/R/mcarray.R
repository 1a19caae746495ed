# jags.samples(), whose arrays have the variable's own dimensions, then iteration, then chain.

monitor_types <- list(trace = NULL, mean = mean, variance = stats::var)

as_mcarray <- function(values, name, type, run) {
  last <- run$start + (nrow(run$draws) - 1) * run$thin
  structure(
    values,
    class = c("chainyard_mcarray", "mcarray"), varname = name, type = type,
    iterations = c(start = run$start, end = last, thin = run$thin)
  )
}

monitored_array <- function(name, type, run) {
  if (name == "WAIC" && !is.null(run$job$result$criteria)) {
    return(as_mcarray(array(run$job$result$criteria$waic$p), name, type, run))
  }
  elements <- element_names(run$draws)
  draws <- run$draws[, , is_in_block(elements, name), drop = FALSE]
  if (!length(draws)) {
    return(NULL)
  }
  layout <- layout_of(element_names(draws), trimmed = name != variable_of(name))
  across <- c(iteration = nrow(draws), chain = ncol(draws))
  values <- pooled(draws)
  if (type != "trace") {
    values <- matrix(apply(draws, 2:3, monitor_types[[type]]), ncol(draws))
    across <- across["chain"]
  }
  filled <- t(matrix(spread(values, layout), nrow(values)))
  dim(filled) <- c(layout$shape, across)
  structure(as_mcarray(filled, name, type, run), elements = element_names(draws), cells = layout$cells)
}

jags.samples <- function(model, variable.names, n.iter, thin = 1, type = "trace", force.list = FALSE, ...,
                         progress.bar = NULL) {
  chains <- chains_of(model)
  if (!all(type %in% names(monitor_types))) refuse("type must be \"trace\", \"mean\" or \"variance\"")
  monitored_names(variable.names)
  wanted <- data.frame(name = gsub("[[:space:]]", "", unlist(variable.names)), type = type)
  waic <- "WAIC" %in% setdiff(wanted$name, program_variables(chains$spec$model$code))
  monitor <- if (waic) union(setdiff(wanted$name, "WAIC"), "deviance") else wanted$name
  run <- advance(chains, monitor, n.iter, thin, wants_progress(progress.bar), criteria = waic)
  arrays <- sapply(unique(type), simplify = FALSE, function(each) {
    names <- sort(unique(wanted$name[wanted$type == each]), method = "radix")
    Filter(Negate(is.null), sapply(names, monitored_array, each, run, simplify = FALSE))
  })
  # JAGS averages the deviance over its chains, and scripts then sum it over the observations.
  if (!is.null(arrays$mean$deviance)) {
    arrays$mean$deviance <- as_mcarray(array(mean(arrays$mean$deviance)), "deviance", "mean", run)
  }
  if (length(arrays) == 1 && !force.list) arrays[[1]] else arrays
}

summary.chainyard_mcarray <- function(object, FUN = mean, ...) {
  shape <- dim(object)
  across <- (names(shape) %||% rep("", length(shape))) %in% c("iteration", "chain")
  values <- array(as.vector(object), unname(shape))
  if (any(across)) values <- apply(values, which(!across), FUN, ...)
  class <- c("chainyard_mcarray_summary", "summary.mcarray")
  structure(list(stat = values, drop.dims = shape[across]), class = class)
}

print.chainyard_mcarray_summary <- function(x, ...) {
  print(x$stat, ...)
  if (length(x$drop.dims)) cat("Over", toString(paste0(names(x$drop.dims), " (", x$drop.dims, ")")), "\n")
  invisible(x)
}

print.chainyard_mcarray <- function(x, ...) {
  print(summary(x, mean), ...)
  invisible(x)
}

as.mcmc.list.chainyard_mcarray <- function(x, ...) {
  if (attr(x, "type") != "trace") refuse("Only a monitor of type \"trace\" holds chains")
  across <- unname(utils::tail(dim(x), 2))
  values <- t(matrix(x, ncol = prod(across)))[, attr(x, "cells")]
  elements <- attr(x, "elements")
  draws <- array(values, c(across, length(elements)), list(NULL, NULL, elements))
  as_chains(draws, attr(x, "iterations")[["start"]], attr(x, "iterations")[["thin"]])
}
