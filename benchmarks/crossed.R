# Arguments: a file of doubles, its rows and columns, and the file for the answer.
# Answer: seconds; the variances of region, vehicle, contract and noise; then each row's premium.
suppressMessages(library(lme4))
given <- commandArgs(TRUE)
shape <- as.integer(given[2:3])
rows <- as.data.frame(matrix(readBin(given[1], "double", prod(shape)), shape[1]))
names(rows) <- c("region", "vehicle", "contract", "ratio", "weight")
rows[1:3] <- lapply(rows[1:3], function(labels) factor(as.integer(labels)))
seconds <- system.time({
  fit <- lmer(ratio ~ (1 | region) + (1 | vehicle) + (1 | contract), rows, weights = weight,
              control = lmerControl(calc.derivs = FALSE))
  premiums <- fitted(fit)
})[["elapsed"]]
writeBin(unname(c(seconds, unlist(VarCorr(fit)[names(rows)[1:3]]), sigma(fit)^2, premiums)), given[4])
