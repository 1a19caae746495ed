test_that("arrays arrive exactly and come back in R's order", {
  x <- array(c(1:23 / 7, 1e-300), 2:4)
  expect_identical(echoed("copy <- x", list(x = x), "copy"), x)
  expect_identical(echoed("copy <- x[1, 1] + v[1]", list(x = matrix(2), v = 3), "copy"), 5)
})

test_that("factors, data frames, logicals, tables, text and Inf are data", {
  frame <- data.frame(f = factor(c("b", "a"), c("b", "z", "a")), on = c(TRUE, FALSE), x = c(0.5, 2))
  expect_identical(echoed("copy <- frame", list(frame = frame), "copy"), cbind(c(1, 3), c(1, 0), c(0.5, 2)))
  expect_equal(c(echoed("copy <- f * on + x", frame, "copy")), c(1.5, 2))
  expect_equal(c(echoed("copy <- n", list(n = table(c(1, 1, 2))), "copy")), c(2, 1))
  expect_equal(echoed("copy <- v[g[1]]", list(v = 7:8, g = c("south", "north")), "copy"), 8)
  for (limits in list(c(-Inf, 1, Inf), c(-Inf, Inf), Inf)) {
    expect_equal(c(echoed("copy <- step(limits)", list(limits = limits), "copy")), as.numeric(limits > 0))
  }
})

test_that("data may be names in the caller, a dump, or an environment", {
  mean_from <- function(data) {
    y <- c(10, 12)
    jags(data, NULL, "mu", normal_model, seed = 1)$mean$mu
  }
  dump <- withr::local_tempfile(lines = "y <- c(10, 12)", fileext = ".txt")
  means <- sapply(list("y", list("y"), dump, list2env(list(y = c(10, 12), other = sum))), mean_from)
  expect_length(unique(means), 1)
  expect_lt(abs(means[1] - 22 / 3), 4 * sqrt(1 / 3 / 6000))
  expect_error(mean_from(c("y", "absent")), "'absent'", class = "chainyard_refused")
})

test_that("a ragged array has gaps, and a block keeps its subscripts", {
  code <- "model { for (i in 1:3) { for (j in 1:i) { b[i, j] ~ dnorm(10 * i + j, 1e6) } }
    one[1] ~ dexp(1) }"
  fit <- jags(list(), NULL, c("b", "one"), code, DIC = FALSE) |> suppressWarnings()
  expect_equal(round(fit$mean$b), rbind(c(11, NA, NA), c(21, 22, NA), 31:33))
  expect_equal(round(fit$BUGSoutput$sims.list$b[1, , ]), round(fit$mean$b))
  expect_true("one" %in% rownames(fit$summary) && fit$n.eff$one > 400)
  block <- suppressWarnings(update(fit, "b[3, 2:3]"))
  expect_equal(round(block$mean$b[3, ]), c(NA, 32, 33))
  expect_equal(round(block$BUGSoutput$mean$b), rbind(32:33))
  expect_equal(nvar(suppressWarnings(coda.samples(fit$model, "b", 10, na.rm = FALSE))), 9)
})

test_that("the seed is R's, unless the inits or an argument give one", {
  draws <- function(seed, ...) withr::with_seed(seed, normal_fit(...)$sims.list$mu)
  expect_identical(draws(1), draws(1))
  expect_false(identical(draws(1), draws(2)))
  seeded <- function(from) function(chain) list(.RNG.name = "base::Wichmann-Hill", .RNG.seed = from + chain)
  expect_identical(draws(1, inits = seeded(0)), draws(2, inits = seeded(0)))
  expect_false(identical(draws(1, inits = seeded(0)), draws(1, inits = seeded(1))))
  expect_identical(draws(1, jags.seed = 5), draws(2, jags.seed = 5))
})

test_that("each chain gets its own inits", {
  code <- "model { y ~ dnorm(x * x, 4)\n x ~ dnorm(0, 0.1) }"
  model <- jags.model(code, list(y = 30), list(list(x = 5), list(x = -5)), n.chains = 2)
  expect_equal(sign(sapply(suppressWarnings(coda.samples(model, "x", 200)), mean)), c(1, -1))
})

test_that("counts follow the package that the call was written for", {
  counts <- function(fit) unname(unlist(fit$mcmc.info[c("n.iter", "n.burnin", "n.thin", "n.samples")]))
  expect_equal(counts(normal_fit()), c(2000, 1000, 1, 3000))
  expect_equal(counts(normal_fit(2, n.iter = 8000)), c(8000, 4000, 4, 2000))
  expect_equal(counts(normal_fit(2, n.iter = 3000, n.burn = 500)), c(3000, 500, 1, 5000))
  expect_equal(counts(normal_fit(2, n.iter = 3000, n.adapt = 100)), c(3000, 0, 1, 6000))
  expect_equal(counts(normal_fit(2, 100, 3000, 1000, 2)), c(3000, 1000, 2, 2000))
  expect_equal(counts(normal_fit(2, NULL, 3000)), c(3000, 0, 1, 6000))
  expect_equal(counts(normal_fit(2, 3001, 1000, 2)), c(3001, 1000, 2, 2000))
  expect_null(normal_fit(2, 3000, 1000, 2, FALSE)$DIC)
  expect_equal(counts(jags.parallel(normal_data, NULL, "mu", normal_model)), c(2000, 1000, 1, 2000))
  expect_equal(jags2(normal_data, NULL, "mu", normal_model, clearWD = TRUE)$n.sims, 3000)
  expect_equal(niter(jags.basic(normal_data, NULL, "mu", normal_model, 2, n.iter = 1500)), 1500)
  withr::local_options(chainyard.defaults = "R2jags")
  expect_equal(counts(normal_fit(2, n.iter = 3000, n.burnin = 500)), c(3000, 500, 2, 2500))
})

test_that("refusals and failures are errors in the service's words", {
  broken <- function() {
    mu ~ dnrom(0, 1)
  }
  expect_error(jags.model(broken), "did you mean 'dnorm'.*\\| +mu ~ dnrom", class = "chainyard_refused")
  expect_error(normal_fit(parameters = "nu", DIC = FALSE), "'nu'", class = "chainyard_refused")
  impossible <- "model { p ~ dnorm(0, 1)\n y ~ dunif(p, p + 1)\n z ~ dunif(p, p + 1) }"
  expect_error(jags.model(impossible, list(y = 0, z = 5)), "dunif", class = "chainyard_invalid_input")
  expect_error(normal_fit(n.chians = 2), "n.chians", class = "chainyard_refused")
})

test_that("warnings are conditions with their code, and those about the data come once", {
  data <- c(normal_data, title = "a \"trial\"", helper = sum)
  expect_warning(model <- jags.model(normal_model, data, NULL, 2), "title", class = "chainyard_unused_data")
  expect_silent(coda.samples(model, "mu", 2000))
  warned <- tryCatch(normal_fit(n.iter = 100, seed = 1), chainyard_warning = identity)
  expect_true(warned$code %in% c("high_rhat", "low_ess") && length(warned$parameters) > 0)
  expect_output(print(suppressWarnings(normal_fit(n.iter = 100))), "Converged: no\n- ")
})
