\name{service_url}
\alias{chainyard-package}
\alias{service_url}
\alias{stop_service}
\alias{run_job}
\alias{job_draws}
\title{The service, and jobs of any kind}
\description{
Jobs run on the service at the environment variable \env{CHAINYARD_URL}, with the key in
\env{CHAINYARD_API_KEY}. Without an address, a private service starts at the first job and ends with R. It needs
the \command{chainyard} command, on the \env{PATH} or named by \code{options(chainyard.command = )}.
}
\usage{
service_url()
stop_service()
run_job(spec, progress.bar = NULL)
job_draws(job)
}
\arguments{
\item{spec}{A job's spec, as a named list. Wrap a vector in \code{I()} if it must stay a list at length one.}
\item{progress.bar}{\code{"none"} hides it. It shows in an interactive session, or as
  \code{options(chainyard.progress = )} says.}
\item{job}{A job, or its id.}
}
\value{
\code{service_url} returns the address, after starting the private service if need be. \code{stop_service} stops
that service and removes its jobs. \code{run_job} returns the finished job as a list, and \code{job_draws} its
draws as an \code{\link[coda]{mcmc.list}}.
}
\section{Conditions}{
Errors have the class \code{chainyard_error}, and \code{chainyard_refused}, \code{chainyard_no_service} or the
failed job's code, as in \code{chainyard_time_limit}. Warnings have the class \code{chainyard_warning} and their
code, as in \code{chainyard_high_rhat}, and list their \code{parameters}. An interrupt cancels the job.
}
