# Shared by the make_*.R scripts, which run from this folder.
suppressMessages(library(mgcv))
units <- read.csv("units.csv", strip.white = TRUE, stringsAsFactors = TRUE)
tight <- gam.control(epsilon = 1e-12, scalePenalty = FALSE, newton = list(conv.tol = 1e-10))
rows <- seq(1, 400, by = 8)

knots_of <- function(x, count) unname(quantile(unique(x), (1:count + 1) / (count + 2)))
truncated <- function(x, count, degree = 1) pmax(outer(x, knots_of(x, count), "-"), 0)^degree
save_json <- function(values, name) {
  jsonlite::write_json(values, name, digits = 10, auto_unbox = TRUE)
}
