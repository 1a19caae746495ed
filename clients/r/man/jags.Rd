\name{jags}
\alias{jags}
\alias{jags2}
\alias{jagsUI}
\alias{jags.basic}
\alias{jags.parallel}
\alias{autojags}
\alias{update.chainyard_fit}
\alias{recompile}
\title{Fit a BUGS model in one call}
\description{
These take the arguments of the functions of the same names in jagsUI and R2jags, and return one object with
the fields of both. \code{update} samples on from a fit, and \code{autojags} samples until the chains converge.
\code{recompile} does nothing, since a saved fit can be updated as it is.
}
\usage{
jags(data, inits = NULL, parameters.to.save, model.file = "model.bug", n.chains = 3,
     n.iter = NULL, n.burnin = NULL, n.thin = NULL, n.adapt = NULL, DIC = TRUE, ...)
jags.basic(data, inits = NULL, parameters.to.save, model.file, n.chains, n.adapt = NULL,
           n.iter, n.burnin = 0, n.thin = 1, DIC = TRUE, ...)
jags.parallel(data, inits = NULL, parameters.to.save, model.file = "model.bug",
              n.chains = 2, n.iter = 2000, n.burnin = NULL, n.thin = NULL,
              n.cluster = n.chains, DIC = TRUE, ...)
jags2(data, inits = NULL, parameters.to.save, model.file = "model.bug", n.chains = 3,
      n.iter = 2000, n.burnin = NULL, n.thin = NULL, DIC = TRUE, ...)
autojags(...)
\method{update}{chainyard_fit}(object, parameters.to.save = NULL, n.adapt = NULL, n.iter = 1000,
       n.thin = NULL, DIC = NULL, ...)
recompile(object, ...)
}
\arguments{
\item{data}{A named list, a data frame, an environment, the names of objects, or the name of a file written by
  \code{dump}. A factor stands for its codes, and \code{NA} is missing.}
\item{inits}{Starting values, which are optional: a list, a list for each chain, or a function that returns a
  list. The function may have an argument \code{chain}.}
\item{parameters.to.save}{Names such as \code{"b"}, \code{"b[2]"} or \code{"b[1:3, ]"}.}
\item{model.file}{A file's name, a connection, the program's text, or a function whose body is the program.}
\item{n.chains}{The number of chains.}
\item{n.iter}{Iterations of each chain, \code{n.burnin} included; 2000 by default. For \code{update}, further
  iterations.}
\item{n.burnin, n.thin}{Iterations to discard, and the interval between those that are kept. See Details.}
\item{n.adapt}{Further burn-in, which \code{n.iter} does not count. It is raised so that the two together are at
  least 1000, since samplers are tuned during burn-in.}
\item{DIC}{Whether to monitor the deviance, and compute DIC from it.}
\item{n.cluster}{Has no effect. The service runs chains side by side anyway.}
\item{object}{A fit.}
\item{...}{Other arguments of jagsUI and R2jags. Those with an effect are \code{seed}, \code{jags.seed},
  \code{codaOnly}, \code{store.data}, \code{save.model}, \code{bugs.format}, \code{verbose}, \code{quiet},
  \code{progress.bar}, \code{working.directory} and \code{envir}. \code{criteria = TRUE} adds WAIC and PSIS-LOO
  to \code{fit$job$result$criteria}.}
}
\details{
jagsUI's defaults are no burn-in and no thinning. R2jags's are to discard half, and to thin to about 1000 draws
a chain. A call gets jagsUI's if it has an argument that only jagsUI knows. It gets R2jags's if it has an
argument that only R2jags knows or a function as its model, or leaves out \code{n.chains}, \code{n.iter}, or
both \code{n.burnin} and \code{n.adapt}. Any other call gets jagsUI's.
\code{options(chainyard.defaults = "R2jags")}, or \code{"jagsUI"}, settles it.

\code{autojags(data, inits, parameters.to.save, model.file, n.chains, n.adapt, iter.increment, n.burnin, n.thin,
Rhat.limit = 1.01, max.iter = 100000)} starts a fit, and \code{autojags(fit, n.iter, n.thin, Rhat = 1.01,
n.update = 100)} continues one for at most \code{n.update * n.iter} iterations. Both stop once R-hat is under its
limit and every effective sample size is 400 or more.

The seed comes from \code{seed} or \code{jags.seed}, or else from \code{.RNG.seed} in the inits, or else from
R's generator, so that \code{set.seed} makes a run repeatable.
}
\value{
A list with, among others:
\item{converged}{The service's verdict.}
\item{summary}{A matrix with a row for each element.}
\item{mean, sd, q2.5, q25, q50, q75, q97.5, overlap0, f, Rhat, n.eff}{Each a list of arrays, by variable.
  \code{Rhat} is that of \code{\link[coda]{gelman.diag}}, and \code{n.eff} is the bulk effective sample size.}
\item{sims.list, samples}{The draws, as a list of arrays and as an \code{\link[coda]{mcmc.list}}.}
\item{pD, DIC}{Half the variance of the deviance, and its sum with the mean deviance.}
\item{BUGSoutput}{The same, laid out as by R2jags.}
\item{model}{As from \code{\link{jags.model}}.}
\item{job}{The job's \code{id}, \code{links} and whole \code{result}.}
\code{jags2} returns only \code{BUGSoutput}.
\code{jags.basic} returns only the \code{mcmc.list}, unless \code{save.model = TRUE}.
}
\seealso{\code{\link{traceplot}} for plots, and \code{\link{service_url}} for the service and its conditions.}
\examples{
\dontrun{
line <- function() {
  for (i in 1:length(dist)) { dist[i] ~ dnorm(a + b * speed[i], pow(sigma, -2)) }
  a ~ dnorm(0, 1e-4)
  b ~ dnorm(0, 1e-4)
  sigma ~ dunif(0, 100)
}
fit <- jags(cars, NULL, c("a", "b", "sigma"), line, n.iter = 4000)
fit$mean$b
}
}
