\name{traceplot}
\alias{traceplot}
\alias{traceplot.chainyard_fit}
\alias{densityplot}
\alias{densityplot.chainyard_fit}
\alias{plot.chainyard_fit}
\alias{whiskerplot}
\alias{pp.check}
\alias{jags.View}
\alias{attach.jags}
\alias{detach.jags}
\title{Look at a fit}
\description{
\code{traceplot} and \code{densityplot} draw each chain, and \code{plot} draws both. \code{whiskerplot} draws
means and intervals side by side. \code{pp.check} draws one monitored discrepancy against another.
\code{jags.View} opens the summary in a viewer. \code{attach.jags} puts the draws on the search path.
}
\usage{
\method{traceplot}{chainyard_fit}(x, parameters = NULL, Rhat_min = NULL, layout = NULL, ask = NULL,
          varname = NULL, mfrow = NULL, ...)
\method{densityplot}{chainyard_fit}(x, data = NULL, parameters = data, layout = NULL, ask = NULL, ...)
\method{plot}{chainyard_fit}(x, parameters = NULL, per_plot = 4, ask = NULL, ...)
whiskerplot(x, parameters, quantiles = c(0.025, 0.975), zeroline = TRUE, ...)
pp.check(x, observed, simulated, xlab = "Observed data", ylab = "Simulated data",
         main = "Posterior predictive check", ...)
jags.View(x, title = deparse1(substitute(x)), digits = 3)
attach.jags(x, overwrite = NA)
detach.jags()
}
\arguments{
\item{x}{A fit from \code{\link{jags}}. \code{traceplot} also takes coda's objects.}
\item{parameters, varname, data}{Names such as \code{"b"} or \code{"b[1:3]"}. By default, all.}
\item{Rhat_min}{Draw only elements whose R-hat is at least this.}
\item{layout, mfrow}{Rows and columns of panels on a page.}
\item{per_plot}{Elements on a page.}
\item{ask}{Whether to wait between pages.}
\item{quantiles}{The two ends of each interval.}
\item{zeroline}{Whether to mark zero.}
\item{observed, simulated}{The monitored discrepancies of the data and of replicated data.}
\item{xlab, ylab, main, title}{Titles.}
\item{digits}{Decimal places.}
\item{overwrite}{Whether to remove global variables that would hide the draws.}
\item{...}{Graphical parameters, for \code{whiskerplot} and \code{pp.check}.}
}
\value{\code{pp.check} returns the share of draws in which \code{simulated} exceeds \code{observed}.}
