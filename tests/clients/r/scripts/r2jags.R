# Weight against time for chicks on four diets, written for R2jags.
library(R2jags)

chicks <- subset(ChickWeight, Time %in% c(0, 6, 12, 18) & as.integer(Chick) %% 2 == 0)
y <- log(chicks$weight)
x <- chicks$Time - 9
diet <- chicks$Diet
n <- length(y)

growth <- function() {
  for (i in 1:n) {
    y[i] ~ dnorm(b[diet[i], 1] + b[diet[i], 2] * x[i], tau)
  }
  for (k in 1:4) {
    b[k, 1] ~ dnorm(4, 1.0E-2)
    b[k, 2] ~ dnorm(Slope, 1000)
  }
  Slope ~ dnorm(0, 1)
  sigma ~ dnorm(0, 1) %_% T(0, )
  tau <- pow(sigma, -2)
}

inits <- function() list(sigma = runif(1, 0.5, 1), Slope = rnorm(1))
set.seed(3)
fit <- jags(data = c("y", "x", "diet", "n"), inits = inits, parameters.to.save = c("sigma", "b", "Slope"),
            model.file = growth, n.chains = 3, n.iter = 6000)

print(fit, intervals = c(0.1, 0.9))
print(fit$BUGSoutput$summary)
plot(fit)
traceplot(fit, mfrow = c(2, 2), varname = "Slope", ask = FALSE)
chains <- as.mcmc(fit)
traceplot(chains[, 1:2])
print(summary(chains))
bugs <- fit$BUGSoutput
stopifnot(
  gelman.diag(chains)$mpsrf < 1.1, bugs$n.sims == 3000, bugs$n.thin == 3, bugs$n.burnin == 3000,
  dim(bugs$sims.array) == c(1000, 3, 11), dim(bugs$sims.list$b) == c(3000, 4, 2),
  dim(bugs$sims.list$sigma) == c(3000, 1), colnames(bugs$sims.matrix)[1:3] == c("Slope", "b[1,1]", "b[2,1]"),
  bugs$median$b[3, 2] == bugs$summary["b[3,2]", "50%"], bugs$summary[, "n.eff"] > 30, bugs$DIC < 0
)
attach.jags(fit)
stopifnot(abs(mean(Slope) - bugs$mean$Slope) < 1e-9)
detach.jags()

recompile(fit)
longer <- update(fit, 500)
stopifnot(longer$BUGSoutput$n.keep == 500, longer$n.iter == 6500)
auto <- autojags(longer, n.update = 5)
stopifnot(auto$BUGSoutput$summary[, "Rhat"] < 1.1)
