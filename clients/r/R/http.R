# Requests to the service. A refusal becomes an R error in the service's words.

new_request <- function(method = "GET", body = NULL) {
  handle <- curl::new_handle(
    customrequest = method, followlocation = FALSE, connecttimeout = 20, low_speed_time = 0,
    forbid_reuse = TRUE # forks must not share a connection
  )
  headers <- list("Content-Type" = "application/json", Expect = "")
  key <- trimws(Sys.getenv("CHAINYARD_API_KEY"))
  if (is_private()) {
    curl::handle_setopt(handle, noproxy = "*")
  } else if (nzchar(key)) {
    headers$Authorization <- paste("Bearer", key)
  }
  if (!is.null(body)) {
    curl::handle_setopt(handle, copypostfields = charToRaw(enc2utf8(to_json(body))))
  }
  curl::handle_setheaders(handle, .list = headers)
}

parse_reply <- function(bytes) {
  text <- rawToChar(bytes)
  Encoding(text) <- "UTF-8"
  jsonlite::parse_json(text)
}

raise_refusal <- function(status, bytes) {
  problem <- tryCatch(as.list(parse_reply(bytes)), error = function(error) list())
  detail <- problem$detail %||% paste0("The service at ", service_url(), " answered with status ", status)
  advice <- if (status == 401) " In R, give the key with Sys.setenv(CHAINYARD_API_KEY = ...)."
  pointers <- as.character(unlist(lapply(problem$errors, `[[`, "pointer")))
  fail("refused", detail, advice, fields = list(status = status, pointers = pointers))
}

# curl reports Ctrl-C as an error, which try() in a loop of fits would swallow.
raise_interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

transferring <- function(expression) {
  url <- service_url()
  tryCatch(expression, error = function(error) {
    if (grepl("aborted by (an application )?callback", conditionMessage(error))) raise_interrupt()
    fail("no_service", "The service at ", url, " cannot be reached: ", conditionMessage(error))
  })
}

request <- function(method, path, body = NULL) {
  handle <- new_request(method, body)
  reply <- transferring(curl::curl_fetch_memory(paste0(service_url(), path), handle))
  if (reply$status_code >= 300) raise_refusal(reply$status_code, reply$content)
  if (length(reply$content)) parse_reply(reply$content)
}

download <- function(path, file) {
  reply <- transferring(curl::curl_fetch_disk(paste0(service_url(), path), file, new_request()))
  if (reply$status_code >= 300) raise_refusal(reply$status_code, readBin(file, "raw", 1e6))
}

# Calls `on_event` with the data of each server-sent event, until the stream ends or breaks.
read_events <- function(path, on_event) {
  stream <- curl::curl(paste0(service_url(), path), handle = new_request())
  on.exit(close(stream))
  transferring(open(stream, "rbf", blocking = FALSE))
  pending <- raw()
  while (isIncomplete(stream)) {
    bytes <- tryCatch(readBin(stream, "raw", 65536), error = function(error) NULL)
    if (is.null(bytes)) break
    if (!length(bytes)) Sys.sleep(0.01)
    pending <- c(pending, bytes)
    whole <- seq_along(pending) <= max(0, which(pending == charToRaw("\n")))
    lines <- strsplit(rawToChar(pending[whole]), "\n", fixed = TRUE, useBytes = TRUE)[[1]]
    pending <- pending[!whole]
    for (line in lines[startsWith(lines, "data:")]) on_event(parse_reply(charToRaw(line)[-(1:5)]))
  }
}
