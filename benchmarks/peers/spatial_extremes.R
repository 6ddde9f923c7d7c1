# Step 2 and simulation with SpatialExtremes. Usage: Rscript spatial_extremes.R TASK FOLDER
suppressMessages(library(SpatialExtremes))
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "common.R"))

read_matrix <- function(name) as.matrix(read.csv(file.path(folder, name), row.names = 1))
coord <- read_matrix("coord.csv")
geometric <- function(z) fitmaxstab(z, coord, "gpowexp", nugget = 0, smooth = 1, sigma2 = 9)

if (task == "pairwise") {
  objective <- geometric(read_matrix("frechet.csv"))$nllh
  report(function() -objective(5, nugget = 0, smooth = 1, sigma2 = 9), 200)
} else if (task == "swiss") {
  z <- read_matrix("swiss.csv")
  xy <- read_matrix("swiss-coord.csv")
  shapes <- list(list("powexp", 1), list("powexp", 2), list("cauchy", 1), list("whitmat", 1))
  models <- c(
    list(list("gauss", iso = TRUE), list("gauss")),
    lapply(shapes, function(s) list(s[[1]], nugget = 0, smooth = s[[2]])),
    lapply(shapes, function(s) list(paste0("g", s[[1]]), nugget = 0, smooth = s[[2]], sigma2 = 9)),
    list(list("brown"), list("tpowexp", nugget = 0, smooth = 1))
  )
  report(function() sapply(models, function(m) do.call(fitmaxstab, c(list(z, xy), m))$logLik))
} else if (task == "bootstrap") {
  files <- sprintf("frechet-%d.csv", seq_along(list.files(folder, "^frechet-")))
  report(function() sapply(files, function(f) geometric(read_matrix(f))$fitted.values[["range"]]))
} else if (task == "conditional") {
  set.seed(1)
  report(function() {
    z <- condrmaxstab(1000, coord[-(1:5), ], coord[1:5, ], c(2, 8, 1, 20, 4), "brown", range = 2, smooth = 1)$sim
    t(apply(log(z), 2, quantile, c(0.25, 0.5, 0.75)))
  })
} else {
  set.seed(1)
  report(function() {
    z <- rmaxstab(6655, coord, "brown", range = 2, smooth = 1, control = list(method = "exact"))
    1 / colMeans(pmin(1 / z[, -1], 1 / z[, 1]))
  }, 3)
}
