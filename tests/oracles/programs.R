# Rscript tests/oracles/programs.R > tests/oracles/programs.json
# Writes one simulated study to tests/oracles/programs/ as SPSS, Stata and SAS save it, and gives lm's fit of it.
suppressMessages(library(haven))
set.seed(2)
n <- 12
arms <- c(placebo = 1, low = 2, "hög" = 5)
d <- data.frame(id = sprintf("%03d", 1:n), arm = rep(unname(arms), 4), mass = round(rnorm(n, 5), 1))
d$seen <- as.Date("2024-02-20") + 3 * (1:n)
d$taken <- as.POSIXct("2024-02-20 08:30:00", tz = "UTC") + 4000 * (1:n)
d$arm[2] <- NA; d$mass[c(4, 9)] <- NA; d$seen[3] <- NA; d$taken[5] <- NA
to <- function(name) file.path("tests/oracles/programs", name)

spss <- d
spss$arm <- labelled_spss(replace(d$arm, 2, 9), c(arms, refused = 9), na_values = 9)
spss$mass <- labelled_spss(replace(d$mass, c(4, 9), c(-1, -7)), c(lost = -1), na_range = c(-Inf, -1))
write_sav(spss, to("study.sav"))
write_sav(spss, to("study.zsav"), compress = "zsav")

stata <- d
stata$arm <- labelled(replace(d$arm, 2, tagged_na("r")), c(arms, refused = tagged_na("r")))
stata$mass[4] <- tagged_na("a")
write_dta(stata, to("study.dta"))
attr(stata$seen, "format.stata") <- "%tdDD/NN/CCYY"
write_dta(stata, to("old.dta"), version = 10)
foreign::write.dta(transform(d[1:3], arm = factor(arm, arms, c("placebo", "low", "high"))), to("foreign.dta"))

write_xpt(d, to("study.xpt"), version = 5)
write_sas(d, to("study.sas7bdat"))

d$arm <- factor(d$arm, arms, names(arms))
shown <- transform(d, arm = as.character(arm), seen = as.numeric(seen), taken = format(taken))
cat(jsonlite::toJSON(list(table = as.list(shown), coefficients = unname(coef(lm(mass ~ arm + seen, d)))), digits = NA, na = "null"))
