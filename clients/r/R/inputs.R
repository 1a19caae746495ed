# Data and starting values, in the forms that jagsUI, R2jags and rjags take.

read.jagsdata <- function(file) {
  values <- new.env(parent = globalenv())
  source(file, local = values)
  as.list(values, all.names = TRUE)
}

read.bugsdata <- function(file) {
  # BUGS lists an array's elements with the last subscript running fastest.
  lapply(dget(file), function(value) if (is.array(value)) aperm(array(value, rev(dim(value)))) else value)
}

is_list_of_names <- function(data) {
  is_name <- function(each) is.character(each) && length(each) == 1
  is.character(data) || (is.list(data) && length(data) > 0 && all(vapply(data, is_name, NA)))
}

looked_up <- function(names, caller) {
  if (length(names) == 1 && !exists(names, caller) && file.exists(names)) {
    return(read.jagsdata(names))
  }
  absent <- names[!vapply(names, exists, NA, envir = caller)]
  if (length(absent)) refuse("data names '", absent[1], "', but there is no such object")
  # A function such as t() or c() must not hide a vector of that name further out.
  sapply(names, simplify = FALSE, function(name) get0(name, caller, "numeric") %||% get(name, caller))
}

check_named <- function(values, what) {
  if (!is.list(values)) refuse(what, " must be a named list")
  names <- names(values) %||% rep("", length(values))
  if (any(is.na(names) | !nzchar(names))) refuse("Every element of ", what, " needs a name")
  if (anyDuplicated(names)) refuse(what, " gives '", names[anyDuplicated(names)], "' twice")
}

# A factor stands for its codes. Text stays text, which the service takes as an index.
as_values <- function(value, name) {
  if (is.data.frame(value)) {
    if (any(vapply(value, is.character, NA))) refuse("The data frame '", name, "' has a column of text")
    value <- as.matrix(data.frame(lapply(value, as_values, name)))
  }
  if (isS4(value) && length(dim(value)) == 2) value <- as.matrix(value)
  if (!typeof(value) %in% c("logical", "integer", "double", "character")) {
    refuse("'", name, "' must be a vector, an array, a factor or a data frame, but is a ", class(value)[1])
  }
  structure(if (is.character(value)) as.vector(value) else as.numeric(unclass(value)), dim = dim(value))
}

as_value_list <- function(values) {
  values <- values[lengths(values) > 0]
  if (length(values)) Map(as_values, values, names(values)) else empty_object
}

model_data <- function(data, code, caller) {
  mentioned <- mentioned_names(code)
  if (is.environment(data)) {
    data <- mget(intersect(mentioned, ls(data)), data)
    data <- Filter(function(value) is.numeric(value) || is.factor(value), data)
  } else if (is_list_of_names(data)) {
    data <- looked_up(unlist(data, use.names = FALSE), caller)
  }
  check_named(data %||% list(), "data")
  data <- as.list(data)
  # What the program never mentions may be of any type. Its name is enough for the service to warn of it.
  # Numbers are held back only if their name is nowhere in the text, so a misread program cannot lose any.
  in_text <- vapply(names(data), grepl, NA, x = code, fixed = TRUE)
  is_numbers <- vapply(data, function(value) is.numeric(value) || is.factor(value) || is.logical(value), NA)
  data[!names(data) %in% mentioned & !(in_text & is_numbers)] <- 0
  as_value_list(data)
}

# One list for each chain, still with any .RNG.name and .RNG.seed.
chain_inits <- function(inits, chains) {
  starts <- if (is.function(inits)) {
    lapply(seq_len(chains), if ("chain" %in% names(formals(inits))) {
      function(chain) inits(chain = chain)
    } else {
      function(chain) inits()
    })
  } else if (!length(inits)) {
    vector("list", chains)
  } else if (!is.list(inits)) {
    refuse("inits must be a list, a list of lists, or a function that returns a list")
  } else if (all(vapply(inits, function(each) is.null(each) || identical(class(each), "list"), NA))) {
    unname(inits)
  } else {
    rep(list(inits), chains)
  }
  if (length(starts) != chains) refuse("inits has ", length(starts), " lists for ", chains, " chains")
  for (start in starts) check_named(start %||% list(), "inits")
  starts
}

starting_values <- function(starts) {
  lapply(starts, function(start) as_value_list(start[!startsWith(names(start) %||% character(), ".RNG.")]))
}

# The job has one seed. Any .RNG.seed decides it, as in JAGS; otherwise R's generator does.
job_seed <- function(starts, seed = NULL) {
  given <- seed %||% unlist(lapply(starts, function(start) start[c(".RNG.seed", ".RNG.state")]))
  if (is.null(given)) {
    return(sample.int(.Machine$integer.max, 1))
  }
  if (!is.numeric(given) || !all(is.finite(given))) refuse("A seed must be a number")
  Reduce(function(mixed, each) (mixed * 8191 + floor(each) %% 2^39) %% 2^39, given, 0)
}
