# Scripts for jagsUI, R2jags and rjags run with only their library() line changed, and agree with JAGS.

run_script <- function(name) {
  lines <- readLines(test_path("scripts", name))
  changed <- sub("^library\\((jagsUI|R2jags|rjags)\\)$", "library(chainyard)", lines)
  expect_equal(sum(changed != lines), 1)
  withr::local_dir(tempdir())
  withr::local_pdf(NULL)
  script <- new.env(parent = globalenv())
  expect_output(suppressMessages(suppressWarnings(eval(parse(text = changed), script))), "mean|Mean")
  script
}

from_jags <- function(code, data, inits, monitor, n.iter) {
  rjags::load.module("dic", quiet = TRUE)
  inits <- c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  model <- rjags::jags.model(textConnection(code), data, inits, quiet = TRUE)
  update(model, 500, progress.bar = "none")
  rjags::coda.samples(model, monitor, n.iter, progress.bar = "none")
}

# The largest difference of means, or of mean squared deviations, in Monte Carlo errors.
largest_gap <- function(ours, theirs) {
  centre <- colMeans(as.matrix(theirs))
  estimate <- function(samples, power) {
    moved <- mcmc.list(lapply(samples[, names(centre)], function(chain) mcmc(sweep(chain, 2, centre)^power)))
    list(mean = colMeans(as.matrix(moved)), variance = apply(as.matrix(moved), 2, var) / effectiveSize(moved))
  }
  max(sapply(1:2, function(power) {
    one <- estimate(ours, power)
    other <- estimate(theirs, power)
    abs(one$mean - other$mean) / sqrt(one$variance + other$variance)
  }))
}

test_that("a jagsUI script runs and agrees with JAGS", {
  script <- run_script("jagsui.R")
  code <- readLines(file.path(tempdir(), "occupancy.txt"))
  monitor <- c("p", "alpha", "beta", "occupied", "deviance")
  jags <- from_jags(code, script$bundle, script$inits(), monitor, 4000)
  expect_lt(largest_gap(script$out$samples, jags), 4.5)
  detection <- colMeans(jags[[1]])[startsWith(varnames(jags), "p[")]
  expect_equal(script$out$mean$p, matrix(detection, 4), tolerance = 0.02)
})

test_that("an R2jags script runs and agrees with JAGS", {
  script <- run_script("r2jags.R")
  code <- sub("%_%", "", script$fit$model$model())
  data <- mget(c("y", "x", "diet", "n"), script)
  jags <- from_jags(code, data, list(), c("sigma", "b", "Slope", "deviance"), 10000)
  expect_identical(colnames(script$bugs$sims.matrix), varnames(jags))
  expect_lt(largest_gap(script$chains, jags), 4.5)
  data$diet <- rev(data$diet)
  expect_gt(largest_gap(script$chains, from_jags(code, data, list(), "b", 1000)), 4.5)
})

test_that("an rjags script runs and agrees with JAGS", {
  script <- run_script("rjags.R")
  jags <- from_jags(script$code, script$bundle, script$inits(1)[1:2], c("shape", "rate", "alive"), 20000)
  expect_identical(varnames(script$samples), varnames(jags))
  expect_lt(largest_gap(script$samples, jags), 4.5)
})
