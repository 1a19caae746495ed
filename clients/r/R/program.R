# A BUGS program, from a file, a connection, text or a function.

decoded <- function(bytes) {
  mark <- paste(bytes[1:2], collapse = "")
  encodings <- c(if (mark %in% c("fffe", "feff")) "UTF-16" else "UTF-8", "CP1252", "latin1")
  for (encoding in encodings) {
    text <- tryCatch(iconv(list(bytes), encoding, "UTF-8"), error = function(error) NA)
    if (!is.na(text) && validUTF8(text)) {
      return(sub("^\ufeff", "", text))
    }
  }
  refuse("The model file is not text. Save it as plain text, in UTF-8")
}

function_text <- function(model) {
  statements <- body(model)
  if (!is.call(statements) || !identical(statements[[1]], as.name("{"))) statements <- call("{", statements)
  lines <- deparse(statements, width.cutoff = 500, control = NULL)
  c(paste("model", lines[1]), lines[-1])
}

is_path <- function(model) is.character(model) && length(model) == 1 && !grepl("[{\n]", model)

file_text <- function(path) {
  if (!utils::file_test("-f", path)) refuse("There is no model file '", path, "' in ", getwd())
  decoded(readBin(path, "raw", file.size(path)))
}

program_text <- function(model) {
  lines <- if (is.function(model)) {
    function_text(model)
  } else if (inherits(model, "connection")) {
    readLines(model, warn = FALSE)
  } else if (is_path(model)) {
    file_text(model)
  } else if (is.character(model)) {
    model
  } else {
    refuse("The model must be a file's name, a connection, text or a function")
  }
  gsub("\r\n?", "\n", paste(enc2utf8(lines), collapse = "\n"))
}

words_matching <- function(code, pattern) {
  code <- gsub("#[^\n]*|(?s)/\\*.*?\\*/", " ", code, perl = TRUE)
  unique(regmatches(code, gregexpr(paste0("(*UCP)(?<![\\w.])", pattern), code, perl = TRUE))[[1]])
}

# Every name that the program might take from its data: those that are not called as functions.
mentioned_names <- function(code) words_matching(code, "[A-Za-z][\\w.]*+(?!\\s*[({])")

program_variables <- function(code) {
  counters <- words_matching(code, "[A-Za-z][\\w.]*+(?=\\s+in\\b)")
  sort(setdiff(mentioned_names(code), c(counters, "in", "var")), method = "radix")
}
