# Step 1 with extRemes, site by site. Usage: Rscript extremes.R TASK FOLDER
suppressMessages(library(extRemes))
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "common.R"))

days <- read.csv(file.path(folder, "days.csv"))
maxima <- as.matrix(read.csv(file.path(folder, "maxima.csv"), row.names = 1))
soi <- read.csv(file.path(folder, "soi.csv"))$soi
sites <- split(days, days$site)
levels <- sapply(sites, function(d) quantile(d$value, 0.98))

fit_sites <- function(blocks) {
  t(sapply(seq_along(sites), function(s) {
    d <- sites[[s]]
    d <- d[unlist(lapply(blocks, function(b) which(d$block == b))), ]
    fit <- fevd(value, d, threshold = levels[s], location.fun = ~soi, use.phi = TRUE,
                type = "PP", time.units = "121.25/year")
    parcov.fevd(fit)
    fit$results$par
  }))
}

if (task == "step1") {
  report(function() as.vector(t(fit_sites(seq_along(soi)))))
} else {
  resamples <- as.matrix(read.csv(file.path(folder, "resamples.csv"), header = FALSE))
  report(function() {
    for (r in seq_len(nrow(resamples))) {
      blocks <- resamples[r, ]
      p <- fit_sites(blocks)
      z <- sapply(seq_along(sites), function(s) {
        scaled <- (maxima[blocks, s] - p[s, 1] - p[s, 2] * soi[blocks]) / exp(p[s, 3])
        (1 + p[s, 4] * scaled)^(1 / p[s, 4])
      })
      write.csv(unname(z), file.path(folder, paste0("frechet-", r, ".csv")))
    }
    0
  })
}
