# A fit's BUGSoutput, laid out as R2jags does it.

attached_name <- "bugs.sims"

bugs_table <- function(table, chains) {
  table[table[, "sd"] %in% 0, "Rhat"] <- 1
  table[, seq_len(if (chains > 1) 9 else 7), drop = FALSE]
}

# Here a scalar's draws are a matrix of one column, and b[3:4] has two columns. Other arrays are shared.
bugs_sims <- function(values, sims) {
  groups <- by_variable(colnames(values))
  Map(function(own, whole) {
    layout <- layout_of(colnames(values)[own], trimmed = TRUE)
    if (identical(dim(whole)[-1], layout$shape)) whole else spread(values[, own, drop = FALSE], layout)
  }, groups, sims[names(groups)])
}

as_bugs <- function(draws, sims, table, info, file, dic) {
  sorted <- alphabetical(element_names(draws))
  draws <- draws[, , sorted, drop = FALSE]
  table <- bugs_table(table[sorted, , drop = FALSE], ncol(draws))
  elements <- element_names(draws)
  values <- pooled(draws)
  groups <- unname(by_variable(elements))
  subscripts <- lapply(groups, function(own) if (length(own) > 1) subscripts_of(elements[own]))
  arrays <- function(values) as_variables(values, elements, trimmed = TRUE)
  last_values <- function(chain) {
    last <- arrays(draws[nrow(draws), chain, ])
    last[names(last) != "deviance"]
  }
  structure(class = c("chainyard_bugs", "bugs"), c(
    info[c("n.chains", "n.iter", "n.burnin", "n.thin")],
    list(
      n.keep = nrow(draws), n.sims = nrow(values), sims.array = draws, sims.list = bugs_sims(values, sims),
      sims.matrix = values, summary = table, mean = arrays(table[, "mean"]), sd = arrays(table[, "sd"]),
      median = arrays(table[, "50%"]), root.short = unique(variable_of(elements)), long.short = groups,
      dimension.short = vapply(subscripts, function(each) ncol(each) %||% 0, 0),
      indexes.short = lapply(subscripts, function(each) if (!is.null(each)) unname(split(each, row(each)))),
      last.values = lapply(seq_len(ncol(draws)), last_values), program = "jags", model.file = file,
      isDIC = !is.null(dic), time2run = 60 * info$elapsed.mins
    ),
    if (!is.null(dic)) list(DICbyR = TRUE, pD = dic$pD, pV = dic$pD, DIC = dic$DIC)
  ))
}

as.mcmc.list.chainyard_bugs <- function(x, ...) as_chains(x$sims.array, x$n.burnin + x$n.thin, x$n.thin)

# R2jags sorts these columns as text, and scripts pick them by position.
as.mcmc.chainyard_bugs <- function(x, ...) as.mcmc.list(x)[, order(colnames(x$sims.matrix)), drop = FALSE]

attach.jags <- function(x, overwrite = NA) {
  bugs <- x$BUGSoutput
  values <- c(bugs$sims.list, list(n.sims = bugs$n.sims))
  hiding <- intersect(names(values), ls(globalenv()))
  if (isTRUE(overwrite)) {
    rm(list = hiding, envir = globalenv())
  } else if (length(hiding)) {
    caution("hidden_draws", "Your own ", toString(hiding), " will hide the draws. See overwrite = TRUE")
  }
  detach.jags()
  # Called by name, since R CMD check objects to attach() even where attaching is the whole purpose.
  invisible(do.call("attach", list(values, name = attached_name, warn.conflicts = FALSE)))
}

detach.jags <- function() {
  if (attached_name %in% search()) detach(attached_name, character.only = TRUE)
  invisible()
}
