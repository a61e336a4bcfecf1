# hantasim's Cormack-Jolly-Seber models, for RMark and the program MARK.
# Run it as: source("mark/check.R", chdir = TRUE)
library(RMark)

groups <- data.frame(
  sex = factor(c("female", "male"))
)
mice <- convert.inp("captures.inp", group.df = groups)

# The intervals are in units of 30 days, so Phi is apparent survival over that time.
intervals <- head(read.csv("occasions.csv")$interval, -1)
processed <- process.data(mice, model = "CJS", time.intervals = intervals, groups = names(groups))
design <- make.design.data(processed)
design$Phi$new <- as.numeric(design$Phi$Age == 0)  # the interval after marking

# Fit a model, and print its -2 log L beside hantasim's.
fit <- function(Phi, p, hantasim) {
  formulas <- list(Phi = list(formula = Phi), p = list(formula = p))
  model <- mark(processed, design, model.parameters = formulas, output = FALSE, delete = TRUE)
  cat(model$model.name, " MARK:", model$results$lnl, " hantasim:", hantasim, "\n")
  invisible(model)
}

# hantasim: Phi 0.57889, p 0.6518
constant <- fit(Phi = ~1, p = ~1, hantasim = 875.6384)
print(constant$results$real)

# Transients. MARK lets new mice survive better than residents, which hantasim does not.
fit(Phi = ~new, p = ~1, hantasim = 856.2417)
fit(Phi = ~sex, p = ~1, hantasim = 875.2824)
fit(Phi = ~sex, p = ~sex, hantasim = 874.7683)
