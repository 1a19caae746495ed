# Submitting a job and waiting for it.

bar_width <- 30

job_path <- function(id, ...) paste0("/v1/jobs/", curl::curl_escape(id), ...)

delete_job <- function(id) {
  tryCatch(request("DELETE", job_path(id)), chainyard_refused = function(refusal) NULL)
}

wants_progress <- function(style = NULL) {
  style <- style %||% getOption("jags.pb", "text")
  getOption("chainyard.progress", interactive()) && !identical(style, "none") && !isFALSE(style)
}

progress_line <- function(event) {
  filled <- floor(event$progress * bar_width)
  note <- chartr("_", " ", event$phase %||% event$status)
  if (note == "running" && !is.null(event$seconds_left)) {
    note <- paste(with_commas(ceiling(event$seconds_left)), "s left")
  }
  bar <- paste0(strrep("*", filled), strrep(" ", bar_width - filled))
  sprintf("\r  |%s| %3.0f%% %-18s", bar, 100 * event$progress, note)
}

cancel_job <- function(id) {
  reply <- tryCatch(request("POST", job_path(id, "/cancel")), chainyard_error = function(error) NULL)
  if (!is.null(reply)) message("Cancelled. job_draws(\"", id, "\") gives any draws made so far.")
}

# Whatever ends the wait early, an interrupt or a time limit, also cancels the job.
await_job <- function(job, progress) {
  force(job) # or a refused submission would be sent again on the way out
  on.exit({
    if (progress) cat("\n", file = stderr())
    if (!job$done) cancel_job(job$id)
  })
  show <- function(event) if (progress) cat(progress_line(event), file = stderr())
  show(job)
  while (!job$done) {
    read_events(job_path(job$id, "/events"), show)
    job <- request("GET", job_path(job$id, "?wait=1"))
  }
  job
}

finish_job <- function(path, body, progress) {
  discard_unwanted()
  job <- await_job(request("POST", path, body), progress)
  if (job$status != "succeeded") {
    reason <- job$error$message %||% "The job was cancelled"
    fail(job$error$code %||% "cancelled", reason, fields = list(job = job$id))
  }
  job
}

run_job <- function(spec, progress.bar = NULL) {
  if (!is.list(spec) || is.null(names(spec))) refuse("spec must be a named list")
  job <- finish_job("/v1/jobs", spec, wants_progress(progress.bar))
  relay_warnings(job$result$warnings)
  job
}

job_draws <- function(job) {
  as_chains(in_r_order(fetch_draws(if (is.list(job)) job$id else job)))
}
