# The deviance information criterion, with half the deviance's variance as its penalty.

# `deviance` is draw by chain. Variances are taken within chains, as in jagsUI and R2jags.
dic_of <- function(deviance) {
  penalty <- mean(apply(deviance, 2, stats::var)) / 2
  list(deviance = mean(deviance), pD = penalty, DIC = mean(deviance) + penalty)
}

dic.samples <- function(model, n.iter, thin = 1, type = "pD", ..., progress.bar = NULL) {
  type <- match.arg(type, c("pD", "popt"))
  draws <- advance(chains_of(model), "deviance", n.iter, thin, wants_progress(progress.bar), TRUE)$draws
  dic <- dic_of(matrix(draws, nrow(draws)))
  if (type == "popt") {
    caution("approximate_popt", "popt is taken as 2 pD, which holds only with many observations a parameter")
  }
  structure(
    list(deviance = dic$deviance, penalty = dic$pD * if (type == "popt") 2 else 1, type = type),
    class = c("chainyard_dic", "dic")
  )
}

print.chainyard_dic <- function(x, digits = 4, ...) {
  shown <- vapply(c(x$deviance, x$penalty, x$deviance + x$penalty), format, "", digits = digits)
  rule <- if (x$type == "pD") "var(deviance) / 2" else "var(deviance)"
  writeLines(paste0(c("Mean deviance", paste("Penalty,", rule), "Penalized deviance"), ": ", shown))
  invisible(x)
}

diffdic <- function(dic1, dic2) {
  if (!identical(dic1$type, dic2$type)) refuse("The two penalties are of different types")
  difference <- sum(dic1$deviance, dic1$penalty) - sum(dic2$deviance, dic2$penalty)
  structure(difference, class = c("chainyard_diffdic", "diffdic"))
}

`-.chainyard_dic` <- function(e1, e2) diffdic(e1, e2)

print.chainyard_diffdic <- function(x, ...) {
  cat("Difference: ", format(unclass(x)), "\n", sep = "")
  invisible(x)
}
