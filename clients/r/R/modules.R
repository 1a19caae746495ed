# JAGS's modules, sampler factories and generators. The service has no such switches, so these only keep
# scripts running.

built_in_modules <- c("basemod", "bugs", "dic", "glm", "lecuyer", "mix", "msm")

load.module <- function(name, path, quiet = FALSE) {
  for (each in setdiff(name, built_in_modules)) {
    caution("unknown_module", "Chainyard has no module '", each, "', and refuses a model that needs it")
  }
  invisible()
}

unload.module <- function(name, quiet = FALSE) invisible()

list.modules <- function() built_in_modules

list.factories <- function(type) data.frame(factory = character(), status = logical())

set.factory <- function(name, type, state) invisible()

parallel.seeds <- function(factory, nchain) {
  lapply(sample.int(.Machine$integer.max, nchain), function(seed) list(.RNG.name = factory, .RNG.seed = seed))
}

# The version of the language that the service reads.
jags.version <- function() package_version("4.3.0")

recompile <- function(object, ...) invisible(TRUE)
