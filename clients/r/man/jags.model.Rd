\name{jags.model}
\alias{jags.model}
\alias{adapt}
\alias{update.chainyard_model}
\alias{coef.chainyard_model}
\alias{coda.samples}
\alias{jags.samples}
\alias{dic.samples}
\alias{diffdic}
\alias{list.samplers}
\title{Sample from a model step by step}
\description{
The functions of rjags. \code{jags.model} checks the model. \code{adapt} and \code{update} count iterations,
which are run when samples are next asked for.
}
\usage{
jags.model(file, data = NULL, inits = NULL, n.chains = 1, n.adapt = 1000, quiet = FALSE)
adapt(object, n.iter, end.adaptation = FALSE, ...)
\method{update}{chainyard_model}(object, n.iter = 1, ...)
\method{coef}{chainyard_model}(object, chain = 1, ...)
coda.samples(model, variable.names = NULL, n.iter, thin = 1, na.rm = TRUE, ...,
             progress.bar = NULL)
jags.samples(model, variable.names, n.iter, thin = 1, type = "trace",
             force.list = FALSE, ..., progress.bar = NULL)
dic.samples(model, n.iter, thin = 1, type = "pD", ..., progress.bar = NULL)
diffdic(dic1, dic2)
list.samplers(object)
}
\arguments{
\item{file, data, inits, n.chains}{As for \code{\link{jags}}.}
\item{n.adapt}{Iterations of burn-in. At least 1000 are run before the first draw is kept.}
\item{object, model}{A model.}
\item{n.iter, thin}{Further iterations of each chain, and the interval between those that are kept.}
\item{chain}{The chain whose current values to give.}
\item{variable.names}{What to monitor. \code{jags.samples} also takes \code{"WAIC"}, the total of its penalty.}
\item{na.rm}{Whether to leave out elements that the program never defines.}
\item{type}{\code{"trace"}, \code{"mean"} or \code{"variance"}. For \code{dic.samples}, \code{"pD"}, which is half
  the variance of the deviance and not JAGS's estimate; or \code{"popt"}, which is taken as twice that.}
\item{force.list}{Whether to list the arrays by type even if there is only one.}
\item{progress.bar}{\code{"none"} hides it.}
\item{dic1, dic2}{Results of \code{dic.samples}.}
\item{quiet}{Whether to hide the progress bar.}
\item{end.adaptation, ...}{Have no effect.}
}
\value{
\code{coda.samples} returns an \code{\link[coda]{mcmc.list}}. \code{jags.samples} returns an array for each
variable, whose last dimensions are iteration and chain. \code{dic.samples} returns the mean \code{deviance} and
the \code{penalty}, each as one total.
}
\examples{
\dontrun{
model <- jags.model("model { y ~ dbin(p, 10)\n p ~ dbeta(1, 1) }", list(y = 7), n.chains = 2)
update(model, 1000)
summary(coda.samples(model, "p", 5000))
}
}
