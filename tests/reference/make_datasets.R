# Writes the package's data files from R's copies. Run from the project's root.
out <- function(frame, name) {
  path <- file.path("statsmodels_pspline", "datasets", paste0(name, ".csv"))
  write.csv(frame, path, row.names = FALSE, quote = FALSE, na = "")
}

data(api, package = "survey")
out(with(subset(apipop, !is.na(enroll)), data.frame(
  county = cname, district = dnum,
  level = c(E = "elementary", M = "middle", H = "high")[as.character(stype)],
  score = api00, score_1999 = api99, meals = meals, ell = ell, enroll = enroll
)), "schools")

out(setNames(airquality, c("ozone", "solar", "wind", "temp", "month", "day")), "airquality")

data(muscatine, package = "geepack")
out(with(muscatine, data.frame(
  child = id, sex = c(M = "boy", F = "girl")[as.character(gender)], base_age = base_age,
  age = age, occasion = occasion, obese = as.integer(obese == "yes")
)), "obesity")
