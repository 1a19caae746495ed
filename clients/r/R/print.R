# Printing a fit.

print_run <- function(run, file) {
  cat(
    "Chainyard fit of '", file, "': ", run$n.chains, if (run$n.chains > 1) " chains" else " chain", " of ",
    with_commas(run$n.iter), " iterations, the first ", with_commas(run$n.burnin), " discarded",
    if (run$n.thin > 1) paste(", thinned by", with_commas(run$n.thin)), ".\n",
    with_commas(run$n.sims), " draws in all.\n\n",
    sep = ""
  )
}

print_dic <- function(run) {
  if (run$isDIC) cat(sprintf("DIC = %.1f, with pD = var(deviance) / 2 = %.1f.\n", run$DIC, run$pD))
}

shown_table <- function(fit, intervals) {
  table <- as.data.frame(fit$summary)
  mixing <- if (fit$mcmc.info$n.chains > 1) c("Rhat", "n.eff") else "n.eff"
  if (!is.null(intervals)) {
    values <- fit$BUGSoutput$sims.matrix[, rownames(table), drop = FALSE]
    quantiles <- do.call(rbind, apply(values, 2, stats::quantile, intervals, na.rm = TRUE, simplify = FALSE))
    cbind(table[c("mean", "sd")], quantiles, table[mixing])
  } else if (fit$bugs.format) {
    table[c(names(table)[1:7], mixing)]
  } else {
    table[c("mean", "sd", "2.5%", "50%", "97.5%", "overlap0", "f", mixing)]
  }
}

print.chainyard_fit <- function(x, digits = 3, intervals = NULL, ..., digits.summary = digits) {
  print_run(x$BUGSoutput, x$modfile)
  table <- round(shown_table(x, intervals), digits.summary)
  if (!is.null(table$overlap0)) table$overlap0 <- table$overlap0 == 1
  print(table)
  cat("\n")
  if (!is.null(table$overlap0)) {
    cat("overlap0: whether the 95% interval holds 0. f: the share of draws with the mean's sign.\n")
  }
  print_dic(x$BUGSoutput)
  cat("Converged: ", if (x$converged) "yes" else "no", "\n", sep = "")
  notes <- vapply(Filter(function(each) !each$code %in% remarks, x$job$result$warnings), `[[`, "", "message")
  if (x$job$result$converged && !x$converged) {
    notes <- c(notes, paste("This update alone has under", least_ess, "effective draws. Raise n.iter."))
  }
  for (note in notes) writeLines(strwrap(note, initial = "- ", prefix = "  "))
  invisible(x)
}

print.chainyard_bugs <- function(x, digits.summary = 3, ...) {
  print_run(x, x$model.file)
  print(round(x$summary, digits.summary))
  cat("\n")
  print_dic(x)
  invisible(x)
}
