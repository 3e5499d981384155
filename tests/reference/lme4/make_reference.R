# Run from this folder: Rscript make_reference.R
# Simulates a crossed portfolio, and records lme4's REML variances with its premiums at those variances.
suppressMessages({library(lme4); library(jsonlite)})
set.seed(8)
contracts <- 150
book <- data.frame(contract = seq_len(contracts), region = sample(9, contracts, TRUE, (1:9)^2),
                   vehicle = sample(6, contracts, TRUE), use = sample(4, contracts, TRUE))
risk <- with(book, 100 + rnorm(9, 0, 12)[region] + rnorm(6, 0, 8)[vehicle] + rnorm(4, 0, 6)[use] + rnorm(contracts, 0, 7))
size <- rlnorm(contracts, 0, 0.8)
rows <- merge(book, data.frame(period = 1:4))
rows <- rows[runif(nrow(rows)) < 0.75, ]
rows$weight <- round(size[rows$contract] * runif(nrow(rows), 0.5, 1.5), 3)
rows$ratio <- round(rnorm(nrow(rows), risk[rows$contract], 15 / sqrt(rows$weight)), 3)
write.csv(rows, "crossed.csv", row.names = FALSE, quote = FALSE)

record <- function(criteria) {
  terms <- sprintf("(1 | %s)", c(criteria, "contract"))
  fit <- lmer(reformulate(terms, "ratio"), rows, weights = weight)
  list(criteria = I(criteria), collective_mean = fixef(fit)[[1]], within_variance = sigma(fit)^2,
       variances = lapply(VarCorr(fit), as.numeric),
       effects = lapply(ranef(fit)[criteria], function(e) setNames(as.list(e[[1]]), rownames(e))),
       premiums = as.list(tapply(fitted(fit), rows$contract, mean)))
}
write_json(list(lme4 = as.character(packageVersion("lme4")),
                fits = list(record(c("region", "vehicle")), record(c("region", "vehicle", "use")))),
           "crossed.json", auto_unbox = TRUE, digits = I(15), pretty = TRUE)
