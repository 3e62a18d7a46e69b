# nlme 3.1-162 on visits.csv, less every fifth row; writes serial.json.
source("common.R")
visits <- read.csv("visits.csv")
visits <- visits[seq_len(nrow(visits)) %% 5 != 0, ]
visits$v <- 1 + visits$t / 4

one <- function(formula, method = "REML", ...) {
  fit <- nlme::gls(formula, visits, nlme::corAR1(0.3, form = ~ wave | id), method = method,
                   control = nlme::glsControl(msTol = 1e-12, tolerance = 1e-10), ...)
  list(params = unname(coef(fit)[2:3]), bse = unname(sqrt(diag(vcov(fit)))[2:3]),
       rho = unname(coef(fit$modelStruct$corStruct, FALSE)), llf = c(logLik(fit)))
}
save_json(list(
  reml = one(gaussian ~ z + t), ml = one(gaussian ~ z + t, "ML"),
  weighted = one(gaussian ~ z + t, weights = nlme::varFixed(~ v)),
  absorbed = one(gaussian ~ z + t + factor(id) + factor(wave))
), "serial.json")
