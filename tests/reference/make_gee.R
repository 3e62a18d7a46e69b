# geepack 1.3.9 and mgcv 1.8-41 on visits.csv; writes gee.json.
source("common.R")
suppressMessages(library(geepack))
visits <- read.csv("visits.csv")
rows <- seq(1, nrow(visits), by = 8)
Z <- truncated(visits$t, 3)

one <- function(family) {
  visits$y <- visits[[family]]
  gee <- function(structure) {
    fit <- geeglm(y ~ z + t + Z, family, visits, id = id, corstr = structure,
                  control = geese.control(epsilon = 1e-10))
    list(params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))), alpha = unname(fit$geese$alpha))
  }
  ends <- range(visits$t)
  fit <- gam(y ~ z + s(t, bs = "cr", k = 10), family, visits, sp = 0.7, control = tight,
             knots = list(t = c(ends[1], knots_of(visits$t, 8), ends[2])))
  found <- predict(fit, se.fit = TRUE)
  list(independence = gee("independence"), exchangeable = gee("exchangeable"),
       mgcv = list(eta = unname(found$fit[rows]), se = unname(found$se.fit[rows]), edf = sum(fit$edf)))
}
save_json(sapply(c("gaussian", "binomial", "poisson"), one, simplify = FALSE), "gee.json")
