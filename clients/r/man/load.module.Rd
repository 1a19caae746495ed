\name{load.module}
\alias{load.module}
\alias{unload.module}
\alias{list.modules}
\alias{list.factories}
\alias{set.factory}
\alias{parallel.seeds}
\alias{jags.version}
\alias{read.jagsdata}
\alias{read.bugsdata}
\title{Other functions of rjags}
\description{
The service always has the modules that come with JAGS, and chooses its own samplers. So \code{load.module} only
warns of a module that it lacks, and \code{unload.module} and \code{set.factory} do nothing.
\code{parallel.seeds} gives inits that hold a seed, and \code{jags.version} the version of the language.
\code{read.jagsdata} and \code{read.bugsdata} read a list of data by running the file as R code.
}
\usage{
load.module(name, path, quiet = FALSE)
unload.module(name, quiet = FALSE)
list.modules()
list.factories(type)
set.factory(name, type, state)
parallel.seeds(factory, nchain)
jags.version()
read.jagsdata(file)
read.bugsdata(file)
}
\arguments{
\item{name}{A module's or a factory's name.}
\item{nchain}{The number of chains.}
\item{file}{A file from \code{dump}, or a WinBUGS list.}
\item{path, quiet, type, state, factory}{Have no effect.}
}
