seeded_model <- function() {
  jags.model(normal_model, normal_data, list(.RNG.seed = 1), n.chains = 2)
}

test_that("further samples continue the same chains", {
  whole <- coda.samples(seeded_model(), "mu", 5000)
  model <- seeded_model()
  expect_identical(coda.samples(model, "mu", 2000), window(whole, end = 3000))
  update(model, 1000)
  expect_identical(coda.samples(model, "mu", 2000), window(whole, start = 4001))
  expect_identical(coef(model, 2)$mu, as.vector(whole[[2]][5000, ]))
})

test_that("a saved model goes on, though its job has moved on without it", {
  model <- seeded_model()
  first <- coda.samples(model, "mu", 2000)
  copy <- unserialize(serialize(model, NULL))
  coda.samples(model, "mu", 2000)
  second <- coda.samples(copy, "mu", 2000)
  expect_equal(start(second), 3001)
  expect_length(intersect(unlist(first), unlist(second)), 0)
})

test_that("a short update is not called converged on the strength of earlier draws", {
  fit <- normal_fit(seed = 1)
  short <- update(fit, n.iter = 50)
  expect_true(fit$converged)
  expect_false(short$converged)
  expect_lt(short$n.eff$mu, 200)
})

test_that("autojags samples until converged, or says that it stopped short", {
  until <- function(...) autojags(normal_data, NULL, "mu", normal_model, 2, 0, 20, seed = 1, ...)
  fit <- suppressMessages(until())
  expect_true(fit$converged && fit$n.eff$mu >= 400 && fit$mcmc.info$n.samples == 2 * fit$n.iter)
  codes <- sapply(suppressMessages(suppressWarnings(until(max.iter = 50)))$job$result$warnings, `[[`, "code")
  expect_true("goal_not_met" %in% codes)
})

test_that("DIC and WAIC match their closed forms", {
  # mu is N(m, 1/5), and the deviance is a constant plus 4 (mu - mean(y))^2.
  y <- normal_data$y
  m <- sum(y) / 5
  model <- seeded_model()
  dic <- dic.samples(model, 50000)
  expect_equal(dic$deviance, 4 * log(2 * pi) + sum((y - m)^2) + 4 / 5, tolerance = 0.002)
  expect_equal(dic$penalty, 8 * (2 / 25 + 4 * (m - mean(y))^2 / 5), tolerance = 0.05)
  expect_output(print(dic - dic), "Difference: 0")
  means <- suppressWarnings(jags.samples(model, c("deviance", "WAIC", "mu"), 50000, type = "mean"))
  expect_equal(sum(means$WAIC), sum(1 / 50 + (y - m)^2 / 5), tolerance = 0.04)
  expect_equal(sum(means$deviance), dic$deviance, tolerance = 0.003)
  expect_equal(dim(means$mu), c(1, chain = 2))
  fit <- suppressWarnings(normal_fit(criteria = TRUE, seed = 1))
  expect_equal(fit$DIC, fit$job$result$criteria$dic$dic, tolerance = 0.001)
})

test_that("a fit prints in each layout", {
  fit <- normal_fit(seed = 1)
  expect_output(print(fit), "overlap0.*DIC = .*Converged: yes")
  expect_output(print(fit, intervals = 0.3), "sd +30% +Rhat")
  expect_output(print(fit$BUGSoutput), "25% .* n.eff")
})

test_that("any kind of job can be run", {
  job <- run_job(list(kind = "matrix", operation = "solve", a = rbind(c(2, 1), c(0, 3)), b = c(4, 6)))
  expect_equal(unlist(job$result$x), c(1, 2))
  job <- run_job(list(model = list(name = "bugs", code = normal_model), data = normal_data, seed = 1))
  expect_equal(mean(unlist(job_draws(job))), job$result$parameters$mu$mean)
})
