# Errors, warnings and messages, each with a class that a handler can name.

# Warnings of the service that ask for no action.
remarks <- c("constant", "divergences_ended", "short_chains", "single_chain", "summary_thinned")

`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value

condition_of <- function(type, code, message, ...) {
  structure(
    list(message = message, call = NULL, code = code, ...),
    class = c(paste0("chainyard_", c(code, type)), type, "condition")
  )
}

fail <- function(code, ..., fields = list()) {
  stop(do.call(condition_of, c(list("error", code, paste0(...)), fields)))
}

refuse <- function(...) fail("refused", ...)

caution <- function(code, ...) warning(condition_of("warning", code, paste0(...)))

relay_warnings <- function(warnings, quiet = FALSE) {
  for (each in warnings) {
    parameters <- as.character(unlist(each$parameters))
    if (!each$code %in% remarks) {
      warning(condition_of("warning", each$code, each$message, parameters = parameters))
    } else if (!quiet) {
      message(condition_of("message", each$code, paste0(each$message, "\n"), parameters = parameters))
    }
  }
}

# A model that was written as a function has lines that its author has never seen, so the line is quoted.
quoting_line <- function(message, code) {
  number <- as.integer(regmatches(message, regexec("line ([0-9]+), column", message))[[1]][2])
  line <- strsplit(code, "\n", fixed = TRUE)[[1]][number]
  if (is.na(line)) message else paste0(message, "\n  ", number, " | ", substr(line, 1, 300))
}

# Scripts compute counts such as n.iter / 2, which JAGS rounds down.
as_count <- function(value, name, least = 0) {
  if (!is.numeric(value) || length(value) != 1 || !is.finite(value) || value < least) {
    refuse(name, " must be one number, ", least, " or more")
  }
  floor(as.numeric(value) + 1e-9)
}

with_commas <- function(count) format(count, big.mark = ",", scientific = FALSE, trim = TRUE)
