# Site occupancy over three years, written for jagsUI.
library(jagsUI)

set.seed(24)
sites <- 60
cover <- runif(sites, -1, 1)
present <- matrix(rbinom(sites * 3, 1, plogis(0.4 + 1.5 * cover)), sites, 3)
y <- array(NA, c(sites, 4, 3))
for (visit in 1:4) y[, visit, ] <- rbinom(sites * 3, 1, present * plogis(-1 + 0.5 * visit))
y[1:10, 4, 2] <- NA

sink("occupancy.txt")
cat("
model {
  for (t in 1:3) {
    alpha[t] ~ dnorm(0, 0.4)
    for (j in 1:4) { p[j, t] ~ dunif(0, 1) }
    for (i in 1:sites) {
      logit(psi[i, t]) <- alpha[t] + beta * cover[i]
      z[i, t] ~ dbern(psi[i, t])
      for (j in 1:4) {
        y[i, j, t] ~ dbern(z[i, t] * p[j, t])
        y.new[i, j, t] ~ dbern(z[i, t] * p[j, t])
      }
    }
    occupied[t] <- sum(z[, t])
  }
  beta ~ dnorm(0, 0.1)
  fit.actual <- sum(y[, , 1])
  fit.new <- sum(y.new[, , 1])
}
", fill = TRUE)
sink()

bundle <- list(y = y, cover = cover, sites = sites)
inits <- function() list(z = apply(y, c(1, 3), max, na.rm = TRUE), beta = rnorm(1))
params <- c("p", "beta", "alpha", "occupied", "z", "fit.actual", "fit.new")
out <- jags(bundle, inits, params, "occupancy.txt", n.chains = 3, n.adapt = 500, n.iter = 3000,
            n.burnin = 1000, n.thin = 2, parallel = FALSE, codaOnly = "z")

print(out, dig = 2)
plot(out, "beta")
traceplot(out, c("alpha", "beta"), layout = c(2, 2))
densityplot(out, "alpha[1:2]")
whiskerplot(out, "alpha")
p.value <- pp.check(out, "fit.actual", "fit.new")
slope <- c(out$q2.5$beta, out$mean$beta, out$q97.5$beta, out$f$beta)
curve <- sapply(-1:1, function(x) plogis(out$sims.list$alpha[, 1] + out$sims.list$beta * x))
stopifnot(
  !out$overlap0$beta, max(unlist(out$Rhat), na.rm = TRUE) < 1.1, out$n.eff$beta > 30,
  nrow(curve) == out$mcmc.info$n.samples, out$mcmc.info$n.samples == 3000,
  dim(out$sims.list$p) == c(3000, 4, 3), dim(out$mean$z) == c(60, 3), is.na(out$sd$z),
  out$mean$p[4, 2] == out$summary["p[4,2]", "mean"], out$DIC > out$mean$deviance,
  rownames(summary(out))[1:2] == c("p[1,1]", "p[2,1]"), start(out$samples) >= 1002
)

more <- update(out, n.iter = 1000, parameters.to.save = c("beta", "psi"))
stopifnot(dim(more$sims.list$psi) == c(1500, 60, 3), more$mcmc.info$n.iter == 4000)
auto <- autojags(bundle, inits, c("alpha", "beta"), "occupancy.txt", n.chains = 2, n.burnin = 500,
                 iter.increment = 500, verbose = FALSE)
stopifnot(auto$Rhat$beta < 1.1)
