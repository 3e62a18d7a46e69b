# Times one R expression of the data frame d: Rscript peer.R FOLDER EXPRESSION
# As shared/timing.py does, it keeps the best time and the rise in resident memory.
suppressMessages({ library(mgcv); library(lme4); library(geepack); library(splines) })
arguments <- commandArgs(TRUE)
setwd(arguments[1])
columns <- readLines("names.txt")
values <- readBin("data.bin", "double", file.size("data.bin") / 8)
d <- as.data.frame(matrix(values, ncol = length(columns), byrow = TRUE))
names(d) <- columns
if ("area" %in% columns) d$area <- factor(d$area)
rm(values)
invisible(gc())

megabytes <- function(field) {
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}
# The test of a random effect would take most of a summary's time, and we make none.
work <- parse(text = paste("{f <-", arguments[2], "; capture.output(summary(f, re.test = FALSE)); f}"))
if (grepl("lmer", arguments[2])) work <- parse(text = sub(", re.test = FALSE", "", work))
cat("5", file = "/proc/self/clear_refs")
before <- megabytes("VmRSS")
times <- system.time(fit <- eval(work))[["elapsed"]]
memory <- megabytes("VmHWM") - before
while (sum(times) < 3 || (length(times) < 2 && times[1] < 10)) {
  times <- c(times, system.time(eval(work))[["elapsed"]])
}
writeBin(c(min(times), memory, as.numeric(fitted(fit))), "out.bin")
