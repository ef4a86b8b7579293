# Times one call of an installed copy of Sequential. sequential.py runs this.
# Arguments: untimed set-up code, the timed call, and code that takes one number from `result`.
code <- lapply(commandArgs(trailingOnly = TRUE), function(text) parse(text = text))
suppressMessages(library(Sequential))
folder <- tempdir()
pdf(NULL)
sink(nullfile())
eval(code[[1]])
took <- system.time(result <- eval(code[[2]]))
sink()
cat(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], sprintf("%.9g", eval(code[[3]])), "\n")
