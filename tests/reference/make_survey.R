# survey 4.1 and lme4 1.1; simulates households.csv, and writes survey.json.
source("common.R")
suppressMessages(library(survey))
set.seed(1)
villages <- c(4, 3, 5, 2, 3, 1)  # the fourth stratum is taken whole, the last is lonely
d <- do.call(rbind, lapply(seq_along(villages), function(h) {
  do.call(rbind, lapply(seq_len(villages[h]), function(v) {
    n <- sample(3:9, 1)
    data.frame(stratum = h, village = v, home = seq_len(n),
               villages = c(12, 5, 40, 2, 9, 7)[h], homes = n + sample(1:30, 1),
               effect = rnorm(1), area = sample(letters[h %/% 2 + 1:3], n, TRUE))
  }))
}))
d$x <- round(runif(nrow(d), 0, 3), 3)
d$y <- round(sin(2 * d$x) + d$effect + rnorm(nrow(d)), 3)
d$poor <- 1 * (d$y < 0)
d$w <- round(runif(nrow(d), 1, 4) * d$stratum, 2)
d$w[c(5, 40)] <- 0
d$holed <- replace(d$y, d$stratum == 1 & d$village == 2 | seq_len(nrow(d)) %% 9 == 0, NA)
d$effect <- NULL
write.csv(d, "households.csv", row.names = FALSE, quote = FALSE, na = "")

summarize <- function(design, response = "y") {
  formula <- reformulate(response)
  design <- subset(design, !is.na(model.frame(formula, design$variables, na.action = NULL)[[1]]))
  each <- function(a) {
    own <- design[design$variables$area == a, ]
    mean <- svymean(formula, own)
    limits <- confint(mean, df = max(degf(own), 1))
    if (response == "poor") limits <- confint(svyciprop(formula, own, "xlogit", df = max(degf(own), 1)))
    unname(c(coef(mean), SE(mean)^2, limits))
  }
  t(sapply(sort(unique(design$variables$area)), each, USE.NAMES = FALSE))
}
d$village <- 10 * d$stratum + d$village  # R needs labels that do not repeat
d$home <- 100 * d$village + d$home
usual <- subset(d, stratum < 6)
make <- function(data = usual, ...) svydesign(data = data, weights = ~w, ...)
one <- make(ids = ~village, strata = ~stratum)
two <- make(ids = ~village + home, strata = ~stratum, fpc = ~villages + homes)
jackknife <- as.svrepdesign(one, "JKn", mse = TRUE)
found <- list(
  rows = summarize(make(ids = ~1)),
  strata = summarize(make(ids = ~1, strata = ~stratum)),
  one = summarize(one), one_holed = summarize(one, "holed"), one_poor = summarize(one, "poor"),
  fpc = summarize(make(ids = ~village, strata = ~stratum, fpc = ~villages)),
  two = summarize(two), two_holed = summarize(two, "holed"),
  jackknife = summarize(jackknife)
)
for (rule in c("remove", "adjust", "average")) {
  options(survey.lonely.psu = rule)
  found[[rule]] <- summarize(make(d, ids = ~village, strata = ~stratum, fpc = ~villages))
}
regression <- function(design, formula = y ~ x + poor) {
  fit <- svyglm(formula, design)
  unname(cbind(coef(summary(fit))[, c(1, 2, 4)], fit$df.residual))
}
options(survey.lonely.psu = "fail")
found$glm <- list(
  rows = regression(make(ids = ~1)), strata = regression(make(ids = ~1, strata = ~stratum)),
  one = regression(one), two = regression(two), jackknife = regression(jackknife),
  holed = regression(one, holed ~ x + poor)
)
for (rule in c("remove", "adjust", "average")) {
  options(survey.lonely.psu = rule)
  found$glm[[rule]] <- regression(make(d, ids = ~village, strata = ~stratum, fpc = ~villages))
}
found$nested <- lapply(c(reml = TRUE, ml = FALSE), function(reml) {
  fit <- lme4::lmer(y + stratum ~ x + (1 | stratum / village), d, REML = reml,
                    control = lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10)))
  list(params = lme4::fixef(fit), bse = sqrt(diag(as.matrix(vcov(fit)))), llf = logLik(fit)[1],
       variances = as.data.frame(lme4::VarCorr(fit))$vcov, fitted = unname(fitted(fit)))
})
save_json(found, "survey.json")
