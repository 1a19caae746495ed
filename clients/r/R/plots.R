# The plots of jagsUI and R2jags, in base graphics.

chain_colours <- function(count) rep_len(unname(grDevices::palette.colors(8))[c(6, 7, 4, 8, 2, 3, 1)], count)

chosen_elements <- function(fit, parameters) {
  if (is.null(parameters)) rownames(fit$summary) else elements_named(parameters, coda::varnames(fit$samples))
}

# Draw by chain.
chains_for <- function(fit, element) matrix(fit$BUGSoutput$sims.array[, , element], fit$BUGSoutput$n.keep)

empty_panel <- function(element) {
  graphics::plot.new()
  graphics::title(element, sub = "too few finite draws")
}

trace_panel <- function(fit, element) {
  values <- chains_for(fit, element)
  if (!any(is.finite(values))) {
    return(empty_panel(element))
  }
  rhat <- fit$summary[match(element, rownames(fit$summary)), "Rhat"]
  graphics::matplot(
    as.vector(stats::time(fit$samples[[1]])), values,
    type = "l", lty = 1, col = chain_colours(ncol(values)), xlab = "Iteration", ylab = "",
    main = if (is.na(rhat)) element else sprintf("%s (Rhat %.3f)", element, rhat)
  )
}

density_panel <- function(fit, element) {
  values <- chains_for(fit, element)
  if (nrow(values) < 2 || !all(is.finite(values))) {
    return(empty_panel(element))
  }
  if (all(values == round(values))) {
    return(plot(table(values) / length(values), xlab = "", ylab = "Probability", main = element))
  }
  curves <- apply(values, 2, stats::density, from = min(values), to = max(values))
  graphics::matplot(
    curves[[1]]$x, sapply(curves, `[[`, "y"),
    type = "l", lty = 1, col = chain_colours(ncol(values)), xlab = "", ylab = "Density", main = element
  )
}

draw_panels <- function(fit, elements, panels, layout, ask) {
  count <- length(elements) * length(panels)
  layout <- rep_len(layout %||% grDevices::n2mfrow(min(count, 9)), 2)
  ask <- count > prod(layout) && (ask %||% TRUE) && grDevices::dev.interactive(orNone = TRUE)
  # A lone panel joins whatever layout the script has set up.
  own_layout <- if (prod(layout) > 1) list(mfrow = layout, mar = c(3.2, 3.2, 2.2, 0.8), mgp = c(2, 0.6, 0))
  previous <- graphics::par(c(list(ask = ask), own_layout))
  on.exit(graphics::par(previous))
  for (element in elements) for (panel in panels) panel(fit, element)
  invisible()
}

traceplot <- function(x, ...) UseMethod("traceplot")

traceplot.default <- function(x, ...) coda::traceplot(x, ...)

traceplot.chainyard_fit <- function(x, parameters = NULL, Rhat_min = NULL, layout = NULL, ask = NULL,
                                    varname = NULL, mfrow = NULL, ...) {
  if (is.numeric(parameters)) { # R2jags's order: traceplot(fit, mfrow)
    mfrow <- parameters
    parameters <- NULL
  }
  elements <- chosen_elements(x, parameters %||% varname)
  if (!is.null(Rhat_min)) {
    elements <- intersect(elements, rownames(x$summary)[which(x$summary[, "Rhat"] >= Rhat_min)])
    if (!length(elements)) refuse("No parameter has an Rhat of ", Rhat_min, " or more")
  }
  draw_panels(x, elements, list(trace_panel), layout %||% mfrow, ask)
}

# The generic is lattice's, whose second argument is called `data`.
densityplot.chainyard_fit <- function(x, data = NULL, parameters = data, layout = NULL, ask = NULL, ...) {
  draw_panels(x, chosen_elements(x, parameters), list(density_panel), layout, ask)
}

plot.chainyard_fit <- function(x, parameters = NULL, per_plot = 4, ask = NULL, ...) {
  elements <- chosen_elements(x, parameters)
  draw_panels(x, elements, list(trace_panel, density_panel), c(min(length(elements), per_plot), 2), ask)
}

draw_whiskers <- function(values, quantiles, zeroline, ...) {
  ends <- apply(values, 2, stats::quantile, quantiles, na.rm = TRUE)
  places <- seq_len(ncol(values))
  defaults <- list(
    x = places, y = colMeans(values), xlim = c(0.5, ncol(values) + 0.5), ylim = range(ends, finite = TRUE),
    pch = 19, xaxt = "n", xlab = "", ylab = paste("Mean, and quantiles", quantiles[1], "to", quantiles[2])
  )
  do.call(plot, utils::modifyList(defaults, list(...)), quote = TRUE)
  graphics::axis(1, places, colnames(values), las = if (ncol(values) > 6) 2 else 0)
  graphics::segments(places, ends[1, ], places, ends[2, ], lwd = 2)
  if (zeroline) graphics::abline(h = 0, lty = 2)
  invisible()
}

whiskerplot <- function(x, parameters, quantiles = c(0.025, 0.975), zeroline = TRUE, ...) {
  if (length(quantiles) != 2 || quantiles[1] >= quantiles[2]) refuse("quantiles must be a lower and an upper")
  values <- x$BUGSoutput$sims.matrix[, chosen_elements(x, parameters), drop = FALSE]
  draw_whiskers(values, quantiles, zeroline, ...)
}

plot.chainyard_bugs <- function(x, display.parallel = FALSE, ...) {
  shown <- colnames(x$sims.matrix) != "deviance" | ncol(x$sims.matrix) == 1
  draw_whiskers(x$sims.matrix[, shown, drop = FALSE], c(0.1, 0.9), FALSE, ...)
}

pp.check <- function(x, observed, simulated, xlab = "Observed data", ylab = "Simulated data",
                     main = "Posterior predictive check", ...) {
  draws <- lapply(c(observed, simulated), function(name) x$BUGSoutput$sims.matrix[, chosen_elements(x, name)])
  p_value <- mean(draws[[2]] > draws[[1]])
  limits <- range(draws, finite = TRUE)
  plot(draws[[1]], draws[[2]], xlim = limits, ylim = limits, xlab = xlab, ylab = ylab, main = main, ...)
  graphics::abline(0, 1)
  graphics::mtext(sprintf("Bayesian p-value %.2f", p_value), line = 0.3)
  p_value
}
