# What both peers' scripts share: their arguments, and how a timing is handed back.
options(warn = -1)
task <- commandArgs(TRUE)[1]
folder <- commandArgs(TRUE)[2]

# Prints the median wall time, CPU time over wall time, then the result, on one last line.
report <- function(work, repeats = 1) {
  times <- matrix(0, repeats, 2)
  for (i in seq_len(repeats)) {
    cpu <- sum(proc.time()[1:2])
    start <- Sys.time()
    result <- work()
    times[i, ] <- c(as.numeric(Sys.time() - start, units = "secs"), sum(proc.time()[1:2]) - cpu)
  }
  figures <- c(median(times[, 1]), sum(times[, 2]) / sum(times[, 1]), result)
  cat("\n", format(figures, digits = 15), "\n")
}
