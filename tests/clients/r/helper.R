library(chainyard)

normal_model <- "model {
  for (i in 1:length(y)) { y[i] ~ dnorm(mu, 1) }
  mu ~ dnorm(0, 1)
  twice <- 2 * mu
}"
normal_data <- list(y = c(1.2, 0.4, 2.9, 1.7))

normal_fit <- function(..., data = normal_data, inits = NULL, parameters = "mu", model = normal_model) {
  jags(data, inits, parameters, model, ...)
}

# The values that the service gives to `name`, which depends on the data alone.
echoed <- function(statements, data, name) {
  code <- paste("model {", statements, "\n free ~ dnorm(0, 1) }")
  suppressWarnings(jags(data, NULL, name, code, 1, n.iter = 10, DIC = FALSE, verbose = FALSE))$mean[[name]]
}
