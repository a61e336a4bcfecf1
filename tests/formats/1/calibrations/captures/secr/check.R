# hantasim's models of density, for secr. Run it as: source("secr/check.R", chdir = TRUE)
# A session here is a run of nights at one site; sessions.csv says which.
library(secr)

sessions <- read.csv("sessions.csv", encoding = "UTF-8")
mice <- read.capthist("captures.txt", sessions$traps, detector = "multi", fmt = "trapID",
                      covnames = c("sex", "age", "serostatus"),
                      binary.usage = TRUE)
layouts <- if (ms(mice)) traps(mice) else list(traps(mice))

# A session without captures adds to the area that was trapped, but not to the likelihood.
if (any(sessions$mice == 0)) mice <- subset(mice, sessions = which(sessions$mice > 0))

buffer <- 60.865
spacing <- 7.6081
mask_of <- function(traps) make.mask(traps, type = "trapbuffer", buffer = buffer, spacing = spacing)
mask <- mask_of(traps(mice))

# Half-normal detection, by the likelihood conditional on the mice caught.
fit <- function(...) secr.fit(mice, mask = mask, detectfn = "HN", CL = TRUE, trace = FALSE, ...)

# Mice a hectare: the sum of the sessions' counts over the sum of their effective areas.
pooled_density <- function(model) {
  beta <- coef(model)
  naive <- list(g0 = plogis(beta["g0", "beta"]), sigma = exp(beta["sigma", "beta"]))
  areas <- sapply(sessions$session, function(session) {
    homes <- mask_of(layouts[[session]])
    caught <- pdot(homes, layouts[[session]], detectfn = 0, detectpar = naive,
                   noccasions = sessions$occasions[session])
    sum(caught) * attr(homes, "area")
  })
  sum(sessions$mice) / sum(areas)
}

# hantasim: density 10.513, g0 0.059802, sigma 15.218
null <- fit(model = list(g0 ~ 1, sigma ~ 1))
print(c(density = pooled_density(null)))
print(if (ms(mice)) predict(null)[[1]] else predict(null))

# hantasim: density 10.526, trap response 1.2412, gain in AIC -1.26
bk <- fit(model = list(g0 ~ bk, sigma ~ 1))
print(c(density = pooled_density(bk), trap_response = exp(coef(bk)$beta[2]),
        gain = AIC(null)$AIC - AIC(bk)$AIC))

# hantasim, females: g0 0.061449, sigma 14.379
# hantasim, males: g0 0.059047, sigma 15.875
if (ms(mice)) mice <- shareFactorLevels(mice)
by_sex <- fit(model = list(g0 ~ sex, sigma ~ sex))
print(predict(by_sex, newdata = data.frame(sex = factor(c("female", "male")))))

# hantasim: gains in AIC -1.66 and -2.97
by_sex_bk <- fit(model = list(g0 ~ sex + bk, sigma ~ sex))
print(AIC(null)$AIC - c(sex = AIC(by_sex)$AIC, sex_bk = AIC(by_sex_bk)$AIC))
