# Which service to use: the one at CHAINYARD_URL, or a private one that ends with this R process.

private <- new.env()
startup_seconds <- 120

is_private <- function() !nzchar(trimws(Sys.getenv("CHAINYARD_URL")))

service_url <- function() {
  if (!is_private()) {
    return(sub("/+$", "", trimws(Sys.getenv("CHAINYARD_URL"))))
  }
  # A fork, as in mclapply(), shares its parent's service but cannot ask after that process.
  if (is.null(private$url) || (private$owner == Sys.getpid() && !private$process$is_alive())) {
    start_service()
  }
  private$url
}

service_command <- function() {
  command <- getOption("chainyard.command", "chainyard")
  found <- Sys.which(path.expand(command[1]))
  if (!nzchar(found)) {
    fail(
      "no_service", "CHAINYARD_URL is not set, and the command '", command[1], "' was not found. ",
      "Set CHAINYARD_URL to a running service, or name the command with ",
      "options(chainyard.command = \"PATH/.venv/bin/chainyard\")."
    )
  }
  c(unname(found), command[-1])
}

# R puts the system's libraries first, so a Python from pyenv or conda would load the wrong libpython.
library_path_before_r <- function() {
  folders <- function(path) unlist(strsplit(path, ":", fixed = TRUE))
  script <- Sys.glob(file.path(R.home("etc"), "ldpaths"))
  command <- paste("unset LD_LIBRARY_PATH; .", shQuote(script), "; echo \"$LD_LIBRARY_PATH\"")
  added <- if (length(script)) folders(system(command, intern = TRUE))
  paste(setdiff(folders(Sys.getenv("LD_LIBRARY_PATH")), added), collapse = ":")
}

service_settings <- function(folder) {
  own <- c(
    CHAINYARD_DATABASE_URL = paste0("sqlite:///", folder, "/chainyard.db"),
    LD_LIBRARY_PATH = library_path_before_r()
  )
  defaults <- c(CHAINYARD_WORKERS = "1", CHAINYARD_PRECOMPILE = "false", CHAINYARD_LOG_LEVEL = "warning")
  settings <- c(own, unclass(Sys.getenv()), defaults)
  shared <- c("CHAINYARD_API_KEYS", "CHAINYARD_BROKER_URL", "CHAINYARD_ROOT_PATH")
  settings[!duplicated(names(settings)) & !names(settings) %in% shared]
}

# processx draws random numbers, which would make the first fit after set.seed() differ from the second.
keeping_random_state <- function(expression) {
  state <- get0(".Random.seed", globalenv(), inherits = FALSE)
  on.exit(if (!is.null(state)) assign(".Random.seed", state, globalenv()))
  expression
}

start_service <- function() {
  stop_service()
  command <- service_command()
  private$folder <- tempfile("chainyard-", tempdir(check = TRUE))
  private$owner <- Sys.getpid()
  dir.create(private$folder, mode = "0700")
  log <- file.path(private$folder, "service.log")
  on.exit(if (is.null(private$url)) stop_service())
  private$process <- keeping_random_state(processx::process$new(
    command[1], c(command[-1], "serve", "--port", "0"),
    env = service_settings(private$folder), wd = private$folder, stdout = "|", stderr = log, supervise = TRUE
  ))
  reg.finalizer(private, function(state) stop_service(), onexit = TRUE)
  private$url <- announced_url(private$process) %||% fail(
    "no_service", "The private service did not start.\n",
    paste(utils::tail(readLines(log, warn = FALSE), 10), collapse = "\n")
  )
}

announced_url <- function(process) {
  deadline <- Sys.time() + startup_seconds
  while (process$is_incomplete_output() && Sys.time() < deadline) {
    process$poll_io(200)
    lines <- process$read_output_lines()
    urls <- regmatches(lines, regexpr("http://[^ ]+$", lines))
    if (length(urls)) {
      return(urls[1])
    }
  }
  NULL
}

stop_service <- function() {
  if (identical(private$owner, Sys.getpid())) {
    if (!is.null(private$process)) {
      private$process$signal(tools::SIGTERM)
      private$process$wait(5000)
      private$process$kill()
    }
    unlink(private$folder, recursive = TRUE)
  }
  rm(list = ls(private), envir = private)
  invisible()
}

# A simulation study makes thousands of fits, whose draws would otherwise fill the private service's disk.
discard_later <- function(job) {
  if (!is.null(job) && identical(job$url, private$url) && job$owner == Sys.getpid()) {
    private$unwanted <- c(private$unwanted, job$id)
  }
}

discard_unwanted <- function() {
  if (is_private() && identical(private$owner, Sys.getpid())) {
    unwanted <- private$unwanted
    private$unwanted <- NULL
    for (id in unwanted) delete_job(id)
  }
}
