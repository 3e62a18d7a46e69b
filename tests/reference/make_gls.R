# mgcv 1.8-41 on units.csv, with this package's bases; writes gls.json.
source("common.R")
inner <- knots_of(units$x, 8)
ends <- range(units$x)
step <- diff(ends) / 9
Z1 <- truncated(units$x, 12)
Z2 <- truncated(units$z, 8)
sites <- expand.grid(x = c(0.3, 1, 2, 2.7), z = c(-1.5, 0, 1.4))
spread <- function(v) sqrt(mean((v - mean(v))^2))
units <- transform(units, sx = x / spread(x), sz = z / spread(z))

specs <- list(
  truncated = list(u ~ x + Z1 + z + Z2, paraPen = list(Z1 = list(diag(12)), Z2 = list(diag(8)))),
  bspline = list(u ~ s(x, bs = "ps", k = 12), knots = list(x = ends[1] + step * (-3:12))),
  natural = list(u ~ s(x, bs = "cr", k = 10), knots = list(x = c(ends[1], inner, ends[2]))),
  cyclic = list(u ~ s(x, bs = "cp", k = 9), knots = list(x = seq(0, 3, length.out = 10))),
  radial = list(u ~ s(x, bs = "tp", k = 8), knots = list(x = inner)),
  surface = list(u ~ s(sx, sz, bs = "tp", k = 12),
                 knots = list(sx = sites$x / spread(units$x), sz = sites$z / spread(units$z))),
  factor = list(u ~ g + s(x, bs = "cr", k = 10, by = g), knots = list(x = c(ends[1], inner, ends[2]))),
  varying = list(u ~ s(x, bs = "cr", k = 10, by = pi), knots = list(x = c(ends[1], inner, ends[2])))
)

one <- function(spec, method) {
  fit <- do.call(gam, c(spec, list(data = units, weights = units$w, method = method, control = tight)))
  found <- predict(fit, se.fit = TRUE)
  list(fitted = unname(found$fit[rows]), se = unname(found$se.fit[rows]), edf = sum(fit$edf),
       lam = I(unname(fit$sp)), scale = fit$sig2, hat = unname(fit$hat[rows]),
       frequentist = unname(sqrt(rowSums((model.matrix(fit) %*% fit$Ve) * model.matrix(fit)))[rows]))
}

found <- lapply(specs, function(spec) list(reml = one(spec, "REML"), gcv = one(spec, "GCV.Cp")))
found$truncated$ml <- one(specs$truncated, "ML")
save_json(found, "gls.json")
