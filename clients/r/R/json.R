# R values as JSON. jsonlite alone would round numbers to 15 digits and send Inf as missing.

json_strings <- function(text) {
  distinct <- unique(text)
  quoted <- vapply(distinct, function(each) jsonlite::toJSON(jsonlite::unbox(each), na = "null"), "")
  unname(quoted[match(text, distinct)])
}

json_cells <- function(values) {
  cells <- if (is.character(values)) {
    json_strings(as.vector(values))
  } else if (is.logical(values)) {
    ifelse(values, "true", "false")
  } else {
    numbers <- as.numeric(unclass(values))
    replace(sprintf("%.17g", numbers), is.infinite(numbers), sprintf("\"%g\"", numbers[is.infinite(numbers)]))
  }
  replace(as.vector(cells), is.na(values), "null")
}

# R stores the first subscript fastest, and JSON nests it outermost.
json_array <- function(cells, shape) {
  for (size in rev(shape)) {
    rows <- matrix(cells, ncol = size)
    joined <- if (nrow(rows) > size) {
      do.call(paste, c(lapply(seq_len(size), function(column) rows[, column]), sep = ","))
    } else {
      apply(rows, 1, paste, collapse = ",")
    }
    cells <- paste0("[", joined, "]")
  }
  cells
}

json_list <- function(values) {
  members <- vapply(values, to_json, "")
  if (is.null(names(values))) {
    return(paste0("[", paste(members, collapse = ","), "]"))
  }
  paste0("{", paste0(json_strings(names(values)), ":", members, collapse = ",", recycle0 = TRUE), "}")
}

# One value is a scalar, unless it has dimensions or is wrapped in I().
to_json <- function(value) {
  if (is.null(value)) {
    "null"
  } else if (is.list(value)) {
    json_list(value)
  } else if (!is.atomic(value) || is.complex(value)) {
    refuse("A value of class ", class(value)[1], " cannot be sent to the service")
  } else if (!length(value)) {
    "[]"
  } else if (length(value) == 1 && is.null(dim(value)) && !inherits(value, "AsIs")) {
    json_cells(value)
  } else {
    json_array(json_cells(value), dim(value) %||% length(value))
  }
}

empty_object <- structure(list(), names = character())
