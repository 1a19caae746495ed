# Names such as b[2,3], and arrays of draw by chain by element.

variable_of <- function(elements) sub("\\[.*", "", elements)

element_names <- function(draws) dimnames(draws)[[3]]

# A row for each of one variable's elements.
subscripts_of <- function(elements) {
  inside <- ifelse(grepl("[", elements, fixed = TRUE), gsub(".*\\[|\\]", "", elements), "1")
  matrix(as.integer(unlist(strsplit(inside, ",", fixed = TRUE))), nrow = length(elements), byrow = TRUE)
}

# The positions of each variable's elements, with the variables in order of appearance.
by_variable <- function(elements) {
  variables <- variable_of(elements)
  split(seq_along(elements), factor(variables, unique(variables)))
}

# Within each variable, the first subscript runs fastest.
in_r_order <- function(draws) {
  elements <- element_names(draws)
  positions <- lapply(by_variable(elements), function(own) {
    own[do.call(order, rev(asplit(subscripts_of(elements[own]), 2)))]
  })
  draws[, , unlist(positions), drop = FALSE]
}

# JAGS lists variables by their names' bytes, so capitals come first in every locale.
alphabetical <- function(elements) order(variable_of(elements), method = "radix")

# JAGS calls an array of one element `b`, unless `b[1]` was asked for.
jags_names <- function(elements, monitor) {
  variables <- variable_of(elements)
  alone <- !variables %in% variables[duplicated(variables)]
  ifelse(alone & variables %in% monitor & grepl("\\[1(,1)*\\]$", elements), variables, elements)
}

# Where one variable's elements lie in its array. If `trimmed`, b[3:4] is an array of two and not of four.
layout_of <- function(elements, trimmed = FALSE) {
  subscripts <- subscripts_of(elements)
  if (trimmed) subscripts[] <- apply(subscripts, 2, function(axis) match(axis, sort(unique(axis))))
  shape <- apply(subscripts, 2, max)
  list(shape = shape, cells = drop((subscripts - 1) %*% cumprod(c(1, shape[-length(shape)]))) + 1)
}

# `values` has a column for each element. The result's first dimension is its rows, and gaps are NA.
spread <- function(values, layout) {
  filled <- matrix(values[NA_integer_], nrow(values), prod(layout$shape))
  filled[, layout$cells] <- values
  array(filled, c(nrow(values), layout$shape))
}

# One value for each element, as a list of scalars and arrays.
as_variables <- function(values, elements, trimmed = FALSE) {
  lapply(by_variable(elements), function(own) {
    if (length(own) == 1) {
      return(unname(values[own]))
    }
    layout <- layout_of(elements[own], trimmed)
    array(spread(matrix(values[own], 1), layout), layout$shape)
  })
}

# The chains end to end, with a column for each element.
pooled <- function(draws) {
  matrix(draws, ncol = dim(draws)[3], dimnames = list(NULL, element_names(draws)))
}

as_chains <- function(draws, start = 1, thin = 1) {
  coda::mcmc.list(lapply(seq_len(ncol(draws)), function(chain) {
    coda::mcmc(pooled(draws[, chain, , drop = FALSE]), start = start, thin = thin)
  }))
}

is_in_block <- function(elements, block) {
  chosen <- variable_of(elements) == variable_of(block)
  if (!any(chosen) || !grepl("\\[.+\\]", block)) {
    return(chosen)
  }
  subscripts <- subscripts_of(elements[chosen])
  # Subscripts are R's, so that c(1, 3) and 2:4 both work, and an empty one takes everything.
  selection <- str2lang(sub("^[^[]*", "cells", block))
  layout <- layout_of(elements[chosen])
  cells <- array(seq_len(prod(layout$shape)), layout$shape)
  if (ncol(subscripts) != length(selection) - 2) refuse(block, " has the wrong number of subscripts")
  replace(chosen, chosen, layout$cells %in% eval(selection, list(cells = cells), baseenv()))
}

# The elements that names such as "b", "b[2]" and "b[1:3, ]" stand for.
elements_named <- function(blocks, elements) {
  found <- unique(unlist(lapply(blocks, function(block) elements[is_in_block(elements, block)])))
  if (!length(found)) refuse("The fit has no parameter ", paste(blocks, collapse = ", "))
  found
}
