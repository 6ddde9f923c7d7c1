# The reference of test_seasonal.py. Usage: Rscript seasonal.R days.csv
# Write that file with `seasonal_days().to_csv("days.csv")`.
suppressMessages(library(extRemes))
days <- read.csv(commandArgs(TRUE)[1])
cycle <- ~ cos(angle) + sin(angle)
fit <- fevd(value, days, threshold = days$threshold, location.fun = cycle, scale.fun = cycle,
            use.phi = TRUE, type = "PP", time.units = "365/year",
            optim.args = list(method = "BFGS", control = list(reltol = 1e-14, maxit = 1000)))
print(rbind(estimate = fit$results$par, se = sqrt(diag(parcov.fevd(fit)))), digits = 7)
