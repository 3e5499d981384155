# Rscript hachemeister.R TABLE FORM ROUNDS PREMIUMS
# TABLE has a row for each contract: its ratios, then its weights. Prints the median seconds to fit and predict.
suppressMessages(library(actuar))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1], header = FALSE)
periods <- ncol(table) / 2
wide <- cbind(contract = seq_len(nrow(table)), table)
ratio_columns <- 1 + seq_len(periods)
weight_columns <- periods + ratio_columns

price <- function() {
  fit <- eval(bquote(cm(~contract, wide, ratios = .(ratio_columns), weights = .(weight_columns),
                        regformula = ~time, regdata = data.frame(time = seq_len(periods)),
                        adj.intercept = .(arguments[2] == "barycentre"))))
  predict(fit, newdata = data.frame(time = periods + 1))
}

seconds <- numeric(as.integer(arguments[3]))
for (round in seq_along(seconds)) seconds[round] <- system.time(premiums <- price())[["elapsed"]]
writeLines(format(premiums, digits = 17), arguments[4])
cat(median(seconds))
