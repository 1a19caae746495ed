# A fit: one list with the fields of both jagsUI's result and R2jags's.

statistic_columns <- c(
  mean = "mean", sd = "sd", q2.5 = "2.5%", q25 = "25%", q50 = "50%", q75 = "75%", q97.5 = "97.5%",
  overlap0 = "overlap0", f = "f", Rhat = "Rhat", n.eff = "n.eff"
)

draws_by_variable <- function(values) {
  lapply(by_variable(colnames(values)), function(own) {
    columns <- values[, own, drop = FALSE]
    if (length(own) == 1) as.vector(columns) else spread(columns, layout_of(colnames(columns)))
  })
}

statistics_by_variable <- function(table, coda_only) {
  fields <- lapply(statistic_columns, function(column) {
    statistic <- as_variables(table[, column], rownames(table))
    if (column != "mean") statistic[names(statistic) %in% coda_only] <- NA
    statistic
  })
  fields$overlap0 <- lapply(fields$overlap0, `==`, 1)
  fields
}

mcmc_info <- function(run, chains, samples, started) {
  list(
    n.chains = ncol(run$draws), n.adapt = chains$tuning, sufficient.adapt = TRUE, n.iter = chains$iteration,
    n.burnin = run$start - run$thin, n.thin = run$thin, n.samples = nrow(run$draws) * ncol(run$draws),
    end.values = samples[nrow(run$draws), ],
    elapsed.mins = round(as.numeric(Sys.time() - started, units = "mins"), 3)
  )
}

as_fit <- function(run, chains, about, started) {
  values <- pooled(run$draws)
  table <- summary_table(run, values)
  samples <- as_chains(run$draws, run$start, run$thin)
  info <- mcmc_info(run, chains, samples, started)
  sims <- draws_by_variable(values)
  dic <- if (about$DIC) dic_of(matrix(values[, "deviance"], nrow(run$draws)))[c("pD", "DIC")]
  jagsui <- c(
    list(sims.list = sims), statistics_by_variable(table, about$coda_only), dic,
    list(
      summary = table[!variable_of(rownames(table)) %in% about$coda_only, , drop = FALSE], samples = samples,
      modfile = about$file, model = model_of(chains), parameters = run$monitor, mcmc.info = info,
      run.date = started, parallel = about$parallel, bugs.format = about$bugs_format, calc.DIC = about$DIC
    ),
    if (about$store_data) list(inits = chains$inits, data = chains$spec$data),
    if (about$updates) list(update.count = about$updates)
  )
  r2jags <- list(
    BUGSoutput = as_bugs(run$draws, sims, table, info, about$file, dic), parameters.to.save = run$monitor,
    model.file = about$file, n.iter = info$n.iter
  )
  own <- list(converged = has_converged(run), job = run$job[c("id", "result", "links")])
  structure(c(jagsui, r2jags, own), class = c("chainyard_fit", "jagsUI", "rjags"), about = about)
}

summary.chainyard_fit <- function(object, ...) object$summary

as.mcmc.chainyard_fit <- function(x, ...) as.mcmc(x$BUGSoutput)

as.mcmc.list.chainyard_fit <- function(x, ...) x$samples

jags.View <- function(x, title = deparse1(substitute(x)), digits = 3) {
  utils::View(round(x$summary, digits), title)
}
