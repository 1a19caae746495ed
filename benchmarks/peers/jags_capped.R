# Runs one program in JAGS at the first of `lengths` that fits its CPU budget. Usage: Rscript jags_capped.R JOB.json OUT_PREFIX
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::fromJSON(arguments[1], simplifyDataFrame = FALSE)
if (job$glm) load.module("glm", quiet = TRUE)
now <- function() sum(proc.time()[1:2])
finish <- function(...) {
  jsonlite::write_json(list(...), paste0(arguments[2], ".json"), digits = NA, auto_unbox = TRUE)
  quit("no")
}
as_numbers <- function(values) lapply(values, function(x) x + 0) # nothing but nulls is read as logical

compiled <- function(chains) {
  inits <- lapply(seq_len(chains), function(chain) {
    given <- if (length(job$inits)) as_numbers(job$inits[[(chain - 1) %% length(job$inits) + 1]])
    c(given, list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
  })
  jags.model(textConnection(job$code), as_numbers(job$data), inits, chains, n.adapt = 0, quiet = TRUE)
}

run <- function() {
  pilot <- compiled(1)
  if (job$glm && !any(startsWith(as.character(names(list.samplers(pilot))), "glm::"))) {
    finish(fault = "the glm module takes no part")
  }
  update(pilot, 5, progress.bar = "none")
  started <- now()
  update(pilot, 30, progress.bar = "none")
  fitting <- which(2 * job$lengths[, 1] * job$lengths[, 2] * (now() - started) / 30 <= job$budget)
  if (!length(fitting)) finish(fault = "over the cap")
  chains <- job$lengths[fitting[1], 1]
  iterations <- job$lengths[fitting[1], 2]

  started <- now()
  model <- compiled(chains)
  adapt(model, iterations %/% 2, end.adaptation = TRUE, progress.bar = "none")
  update(model, iterations - model$iter(), progress.bar = "none")
  samples <- jags.samples(model, job$monitor, iterations, progress.bar = "none")
  seconds <- now() - started
  writeBin(as.double(unlist(samples, use.names = FALSE)), paste0(arguments[2], ".bin"))
  finish(seconds = seconds, shapes = lapply(samples, function(x) unname(dim(x))))
}

tryCatch(suppressWarnings(run()), error = function(error) finish(fault = conditionMessage(error)))
