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
# What R stores in short, or keeps in attributes.
plots <- data.frame(`2004` = c(5, 6, 7, 8), check.names = FALSE)
stored <- list(
  falling = data.frame(year = 2007:2004, depth = as.numeric(2:-1)),
  matrix = matrix(1:4, 4, dimnames = list(2007:2004, "P1")),
  reordered = plots[c(4, 2, 1), , drop = FALSE],
  unmoved = plots[1:4, , drop = FALSE],
  spelt = data.frame(patch = as.character(c(0.1 + 0.2, 2e5, 1 / 3, 1e-4, 987654321987, NA))),
  declared = data.frame(count = c(3, -9, 97, 99), crop = c("pea", "?", "oat", "pea")),
  midnight = data.frame(seen = .POSIXct(1104534000)),
  summer = data.frame(seen = .POSIXct(1120000000)),
  ragged = structure(list(a = 1:3, b = c(1, 2)), class = "data.frame", row.names = c(NA, -3L))
)
attributes(stored$declared$count) <- list(na_values = -9, na_range = c(97, Inf))
attributes(stored$declared$crop) <- list(na_values = "?")
saveRDS(stored, "stored.rds")
saveRDS(stored, "stored-ascii.rds", ascii = TRUE)
