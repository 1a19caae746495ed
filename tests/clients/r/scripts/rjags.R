# Censored survival times in two groups, written for rjags.
library(rjags)
load.module("glm")

set.seed(8)
group <- rep(1:2, each = 25)
time <- rweibull(50, 1.5, c(4, 7)[group])
censored <- as.numeric(time > 7)
time[censored == 1] <- NA

code <- "model {
  for (i in 1:length(time)) {
    censored[i] ~ dinterval(time[i], limit)
    time[i] ~ dweib(shape, rate[group[i]])
  }
  for (g in 1:2) {
    rate[g] ~ dgamma(1, 1)
    for (k in 1:3) { alive[g, k] <- exp(-rate[g] * pow(2 * k, shape)) }
  }
  shape ~ dgamma(2, 1)
}"
bundle <- list(time = time, censored = censored, limit = 7, group = group)
inits <- function(chain) {
  list(time = ifelse(censored == 1, 8, NA), shape = chain, .RNG.name = "base::Super-Duper", .RNG.seed = chain)
}
model <- jags.model(textConnection(code), bundle, inits, n.chains = 2, n.adapt = 0)
stopifnot(adapt(model, 1000, end.adaptation = TRUE))
update(model, 1000, progress.bar = "none")
samples <- coda.samples(model, c("shape", "rate", "alive"), n.iter = 4000, thin = 2)

print(summary(samples))
plot(samples[, "shape"])
stopifnot(
  gelman.diag(samples)$psrf[, 1] < 1.1, start(samples) == 2002, end(samples) == 6000, model$iter() == 6000,
  varnames(samples)[1:3] == c("alive[1,1]", "alive[2,1]", "alive[1,2]")
)

arrays <- jags.samples(model, c("alive", "shape"), 500)
print(arrays)
stopifnot(
  dim(arrays$alive) == c(2, 3, 500, 2), dim(summary(arrays$alive, mean)$stat) == c(2, 3),
  as.mcmc.list(arrays$alive)[[2]][7, "alive[2,3]"] == arrays$alive[2, 3, 7, 2],
  c("rate", "shape", "time") == names(coef(model)), is.na(coef(model)$time) == (censored == 0),
  setequal(variable.names(model), c(names(bundle), "alive", "rate", "shape")),
  length(list.samplers(model)) > 0
)
print(model)
