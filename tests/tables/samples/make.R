# Writes the simulated R files of this folder. The tests read them, and do not need R.
density <- matrix(
  c(0, 0.5, 3.25, 15, 7.5, 0, 0, 1.5, 0, 2, 12, 0), 3,
  byrow = TRUE, dimnames = list(c("P1", "P2", "P10"), 2004:2007)
)
survey <- data.frame(
  patch = factor(rep(rownames(density), each = 4)),
  date = as.Date(paste0(2004:2007, "-12-31")),
  density = c(t(density)),
  dose = factor(rep(c(20, 5, 100), each = 4), levels = c(100, 20, 5, 1)),
  grazing = factor(c("none", "light", "heavy", NA), levels = c("none", "light", "heavy")),
  depth = c(1:11, NA),
  wet = c(TRUE, FALSE, NA, TRUE),
  owner = iconv("Zo\u00e9", "UTF-8", "latin1"),
  seen = as.POSIXct(paste0(2004:2007, "-01-01 00:30"), tz = "Europe/Paris")
)
saveRDS(survey, "survey.rds")
saveRDS(survey, "survey-ascii.rds", ascii = TRUE, compress = FALSE, version = 2)
save(survey, file = "survey.rda", compress = "xz")
distances <- dist(rbind(P10 = c(0, 4), P1 = c(0, 0), P2 = c(3, 0)))
weather <- list(yearly = data.frame(year = 2004:2007, rain = c(210, 95, 340, 180)))
twice <- function(x) 2 * x
save(density, distances, weather, twice, file = "workspace.RData", compress = "bzip2")
saveRDS(twice, "function.rds")
saveRDS(data.frame(patch = 1:2000000000), "sequence.rds")
