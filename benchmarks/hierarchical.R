# Arguments: a file of doubles, its rows and columns, and the file for the answer.
# Columns: sector, contract, the ratios by period, then the weights. Answer: seconds, then the premiums.
suppressMessages(library(actuar))
given <- commandArgs(TRUE)
shape <- as.integer(given[2:3])
wide <- as.data.frame(matrix(readBin(given[1], "double", prod(shape)), shape[1]))
names(wide) <- c("sector", "contract", paste0("ratio.", 1:5), paste0("weight.", 1:5))
wide[1:2] <- lapply(wide[1:2], as.integer)
seconds <- system.time({
  fit <- cm(~sector + sector:contract, wide, ratios = ratio.1:ratio.5, weights = weight.1:weight.5)
  premiums <- predict(fit)$contract
})[["elapsed"]]
writeBin(c(seconds, as.vector(premiums)), given[4])
