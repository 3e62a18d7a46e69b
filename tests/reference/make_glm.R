# mgcv 1.8-41 and survey 4.1 on responses that it draws for units.csv; writes glm.json.
source("common.R")
set.seed(14)
eta <- sin(2 * units$x) + units$z^2 / 4 - 0.7 + rnorm(max(units$area) + 1, 0, 0.7)[units$area + 1]
units$village <- seq_len(400) %% 3
units$cell <- interaction(units$area, units$village, drop = TRUE)
eta <- eta + rnorm(nlevels(units$cell), 0, 0.6)[units$cell]
drawn <- data.frame(yes = rbinom(400, 1, plogis(eta)), hits = rbinom(400, 5, plogis(eta)),
                    count = rpois(400, units$w * exp(eta)), size = round(rgamma(400, 3, 3 / exp(eta)), 5))
units <- cbind(units, drawn)
units$place <- factor(units$area)
Z1 <- truncated(units$x, 12)
Z2 <- truncated(units$z, 8)

models <- list(
  logit = list("yes", binomial()), probit = list("yes", binomial("probit")),
  cloglog = list("yes", binomial("cloglog")), trials = list("cbind(hits, 5 - hits)", binomial()),
  poisson = list("count", poisson(), "+ offset(log(w))"), negative = list("count", negbin(2))
)
one <- function(model, effects = "", method = "REML") {
  formula <- paste(model[[1]], "~ x + Z1 + z + Z2", if (length(model) > 2) model[[3]], effects)
  fit <- gam(as.formula(formula), model[[2]], units, method = method, control = tight,
             paraPen = list(Z1 = list(diag(12)), Z2 = list(diag(8))))
  list(fitted = unname(fitted(fit)[rows]), se = unname(predict(fit, se.fit = TRUE)$se.fit[rows]),
       edf = sum(fit$edf), variances = I(unname(1 / fit$sp)), deviance = fit$deviance,
       criterion = unname(fit$gcv.ubre))
}
areas <- "+ s(place, bs = 're')"
found <- list(
  drawn = drawn, plain = lapply(models, one), areas = lapply(models[1:5], one, areas),
  nested = lapply(models[4:5], one, paste(areas, "+ s(cell, bs = 're')")),
  plain_ml = lapply(models[c(1, 5)], one, "", "ML"), areas_ml = lapply(models[c(1, 5)], one, areas, "ML")
)
design <- survey::svydesign(~area, weights = ~w, data = units)
found$survey <- lapply(list(yes = quasibinomial(), count = quasipoisson()), function(family) {
  fit <- survey::svyglm(if (family$link == "log") count ~ x + g else yes ~ x + g, design, family = family,
                        control = glm.control(1e-14))
  unname(coef(summary(fit))[c(1, 3, 4, 2), c(1, 2, 4)])
})
jsonlite::write_json(found, "glm.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
