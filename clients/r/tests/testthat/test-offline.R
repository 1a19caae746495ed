# What needs no service. The rest is tested against one, from the project's tests/clients.

test_that("JSON keeps every digit, and nests the first subscript outermost", {
  values <- array(withr::with_seed(1, rnorm(60)) * 10^(-30:29), 3:5)
  expect_identical(jsonlite::fromJSON(to_json(values)), values)
  expect_identical(to_json(c(1, NA, NaN, Inf, -Inf)), '[1,null,null,"Inf","-Inf"]')
  expect_identical(to_json(list(a = I(1), b = TRUE, c = empty_object)), '{"a":[1],"b":true,"c":{}}')
  text <- c("a \"quoted\"\n\\ \u00e9", NA, "NA")
  expect_identical(jsonlite::parse_json(to_json(text)), list(text[1], NULL, "NA"))
})

test_that("Rhat is coda's", {
  draws <- array(withr::with_seed(2, rexp(600)), c(50, 3, 4), list(NULL, NULL, letters[1:4]))
  draws[, 2, 3] <- draws[, 2, 3] + 2
  expected <- coda::gelman.diag(as_chains(draws), autoburnin = FALSE)$psrf[, 1]
  expect_equal(scale_reduction(draws), expected, ignore_attr = TRUE)
  expect_true(all(is.na(scale_reduction(draws[, 1, , drop = FALSE]))))
})

test_that("a model file reads the same in any common encoding", {
  text <- "model { # d\u00e9j\u00e0 vu\n x ~ dexp(1) }"
  file <- withr::local_tempfile()
  for (encoding in c("UTF-8", "UTF-16LE", "UTF-16BE", "CP1252")) {
    marked <- paste0(if (encoding != "CP1252") "\ufeff", sub("\n", "\r\n", text))
    writeBin(iconv(marked, "UTF-8", encoding, toRaw = TRUE)[[1]], file)
    expect_identical(program_text(file), text)
  }
  expect_error(program_text("absent.bug"), "no model file 'absent.bug'", class = "chainyard_refused")
})

test_that("blocks of a variable are chosen as R would choose them", {
  elements <- c("b[1,1]", "b[2,1]", "b[1,2]", "b[2,2]", "beta")
  expect_identical(elements_named(c("beta", "b[2, ]"), elements), elements[c(5, 2, 4)])
  expect_error(elements_named("bet", elements), "no parameter bet")
})

test_that("BUGS lists are read by row", {
  file <- withr::local_tempfile(lines = "list(x = structure(.Data = c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3)))")
  expect_equal(read.bugsdata(file)$x, rbind(1:3, 4:6))
})

test_that("bad inits and a missing command are named", {
  expect_error(chain_inits(list(list(a = 1)), 2), "1 lists for 2 chains")
  expect_error(chain_inits(function() 1, 2), "named list")
  withr::local_envvar(CHAINYARD_URL = "")
  withr::local_options(chainyard.command = "no-such-command")
  expect_error(service_url(), "'no-such-command' was not found", class = "chainyard_no_service")
})

test_that("the progress bar gives the phase in words", {
  event <- list(status = "running", phase = "warming_up", progress = 0.02)
  expect_match(progress_line(event), " 2% warming up")
})
