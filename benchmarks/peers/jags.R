# Runs one BUGS job in JAGS. Usage: Rscript jags.R JOB.json OUT_PREFIX
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::fromJSON(arguments[1])
for (module in c(if (job$glm) "glm", if ("deviance" %in% job$monitor) "dic")) load.module(module, quiet = TRUE)
now <- function() sum(proc.time()[1:2])
inits <- lapply(seq_len(job$chains), function(chain) {
  c(job$init, list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
})

started <- now()
model <- suppressWarnings(jags.model(textConnection(job$code), job$data, inits, job$chains, n.adapt = 0, quiet = TRUE))
prepared <- now()
samples <- list()
if (job$iterations > 0) {
  invisible(adapt(model, job$burn_in %/% 2, end.adaptation = TRUE, progress.bar = "none"))
  update(model, job$burn_in - model$iter(), progress.bar = "none")
  samples <- jags.samples(model, job$monitor, job$iterations, progress.bar = "none")
}
finished <- now()

# Each variable is written as its dimensions, then draws, then chains, in column-major order.
invisible(writeBin(as.double(unlist(samples)), paste0(arguments[2], ".bin")))
jsonlite::write_json(
  list(prepare = prepared - started, sampling = finished - prepared, shapes = lapply(samples, function(x) unname(dim(x)))),
  paste0(arguments[2], ".json"), digits = NA
)
