# mgcv 1.8-41 and lme4 1.1-31 on units.csv; writes mixed.json.
source("common.R")
suppressMessages(library(lme4))
units$area <- factor(units$area)

spline_fit <- function(method, degree) {
  X <- outer(units$x, 1:degree, "^")
  Z1 <- truncated(units$x, 12, degree)
  Z2 <- truncated(units$pi, 8)
  fit <- gam(y ~ g + z + X + Z1 + pi + Z2 + s(area, bs = "re"), data = units, method = method,
             paraPen = list(Z1 = list(diag(12)), Z2 = list(diag(8))), control = tight)
  term <- sub("^(X|Z1).*", "x", sub("^(pi|Z2).*", "pi", sub("^s.*", "area", names(coef(fit)))))
  scale <- fit$reml.scale
  list(fitted = unname(fitted(fit)[rows]), edf = as.list(tapply(fit$edf, term, sum)[c("x", "pi", "area")]),
       scale = scale, variances = unname(scale / fit$sp), params = unname(coef(fit)[term != "area"]),
       se = unname(predict(fit, se.fit = TRUE)$se.fit[rows] * sqrt(scale / fit$sig2)))
}

linear_fit <- function(formula, reml) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11))
  fit <- lmer(formula, units, REML = reml, control = control)
  list(fitted = unname(fitted(fit)[rows]), params = unname(fixef(fit)), scale = sigma(fit)^2,
       bse = unname(sqrt(diag(as.matrix(vcov(fit))))), cov_re = as.vector(VarCorr(fit)$area),
       effects = as.vector(t(ranef(fit)$area)), llf = as.numeric(logLik(fit)), aic = AIC(fit))
}

save_json(list(
  reml_1 = spline_fit("REML", 1), reml_2 = spline_fit("REML", 2),
  ml_1 = spline_fit("ML", 1), ml_2 = spline_fit("ML", 2),
  intercept_reml = linear_fit(y ~ g + x + z + (1 | area), TRUE),
  intercept_ml = linear_fit(y ~ g + x + z + (1 | area), FALSE),
  slope_reml = linear_fit(y ~ g + x + z + (z | area), TRUE),
  slope_ml = linear_fit(y ~ g + x + z + (z | area), FALSE),
  slopes_reml = linear_fit(y ~ g + x + z + (z + x | area), TRUE)
), "mixed.json")
