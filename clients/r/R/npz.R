# Draws arrive as an uncompressed NPZ archive, with one array of chain by draw for each quantity.
# It is read in one pass, since unzip() would search the archive again for each of thousands of members.

member_signature <- as.raw(c(0x50, 0x4b, 3, 4))
zip64_descriptor_bytes <- 24

read_bytes <- function(source, count) {
  bytes <- readBin(source, "raw", count)
  if (length(bytes) < count) fail("no_service", "The draws were cut short on their way from the service")
  bytes
}

two_byte_number <- function(bytes) sum(as.integer(bytes) * c(1, 256))

npy_shape <- function(header) {
  pattern <- "'<f8', 'fortran_order': False, 'shape': \\(([0-9]+), ([0-9]+)\\)"
  shape <- as.numeric(regmatches(header, regexec(pattern, header))[[1]][-1])
  if (!length(shape)) fail("no_service", "The service sent draws in a layout that this package does not know")
  shape
}

# An array of draw by chain by quantity, of each chain's `last` draws.
read_npz <- function(file, last = Inf) {
  source <- file(file, "rb")
  on.exit(close(source))
  members <- list()
  names <- character()
  while (identical(read_bytes(source, 4), member_signature)) {
    header <- read_bytes(source, 26)
    names[length(names) + 1] <- rawToChar(read_bytes(source, two_byte_number(header[23:24])))
    read_bytes(source, two_byte_number(header[25:26]))
    header <- read_bytes(source, two_byte_number(read_bytes(source, 10)[9:10]))
    if (!length(members)) shape <- npy_shape(rawToChar(header)) # all have the same
    values <- matrix(readBin(source, "double", prod(shape), endian = "little"), shape[2], shape[1])
    members[[length(names)]] <- values[seq_len(shape[2]) > shape[2] - last, , drop = FALSE]
    read_bytes(source, zip64_descriptor_bytes)
  }
  Encoding(names) <- "UTF-8"
  shape <- c(dim(members[[1]]), length(members))
  structure(unlist(members), dim = shape, dimnames = list(NULL, NULL, sub("\\.npy$", "", names)))
}

fetch_draws <- function(id, last = Inf) {
  file <- tempfile(fileext = ".npz")
  on.exit(unlink(file))
  download(job_path(id, "/draws?format=npz"), file)
  read_npz(file, last)
}
