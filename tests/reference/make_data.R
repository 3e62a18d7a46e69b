# Writes the simulated data of the comparisons with R. Run from this folder.
set.seed(20)
n <- 400
units <- data.frame(area = sample(25, n, TRUE, prob = 1:25), x = runif(n, 0, 3),
                    pi = rbeta(n, 2, 8), z = rnorm(n), g = sample(letters[1:3], n, TRUE),
                    w = runif(n, 0.5, 2))
units$y <- with(units, sin(2.5 * x) + 2 * sqrt(pi) + 0.5 * z + (g == "b") +
  rnorm(25, 0, 0.6)[area] + rnorm(25, 0, 0.4)[area] * z + rnorm(n, 0, 0.5))
units$u <- with(units, sin(2.5 * x) + cos(z) + 0.3 * (g == "b") * x^2 + rnorm(n, 0, 0.5 / sqrt(w)))
write.csv(format(units, digits = 6, trim = TRUE), "units.csv", row.names = FALSE, quote = FALSE)

sizes <- sample(2:6, 80, TRUE)
visits <- data.frame(id = rep(1:80, sizes), wave = sequence(sizes))
n <- nrow(visits)
visits <- transform(visits, t = round(wave + runif(n, -0.4, 0.4), 1), z = rnorm(n))
eta <- with(visits, sin(t) + 0.3 * z + rnorm(80, 0, 0.7)[id])
visits <- transform(visits, gaussian = eta + rnorm(n), binomial = rbinom(n, 1, plogis(eta)),
                    poisson = rpois(n, exp(eta)))
write.csv(format(visits, digits = 6, trim = TRUE), "visits.csv", row.names = FALSE, quote = FALSE)
