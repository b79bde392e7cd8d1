# Writes reference_actuar.csv: Rscript tests/families/reference.R
# Each row is a family, its parameters in symrisk's order, a query, its argument and the value.
suppressMessages(library(actuar))

laws <- list(
  list("Burr", "burr", list(2.5, 1.7, scale = 6)),
  list("InverseBurr", "invburr", list(1.4, 3.3, scale = 6)),
  list("BetaPrime", "genpareto", list(3.6, 1.8, scale = 6)),
  list("TransformedBeta", "trbeta", list(2.2, 1.6, 0.7, scale = 6)),
  list("LogLogistic", "llogis", list(3.4, scale = 6)),
  list("Paralogistic", "paralogis", list(2.3, scale = 6)),
  list("InverseParalogistic", "invparalogis", list(3.1, scale = 6)),
  list("InversePareto", "invpareto", list(2.3, 6)),
  list("FellerPareto", "fpareto", list(2, 2.2, 1.6, 0.7, scale = 6)),
  list("Pareto", "pareto", list(3.2, 6)),
  list("Pareto1", "pareto1", list(2.8, 3)),
  list("TransformedGamma", "trgamma", list(1.9, 0.8, scale = 4)),
  list("InverseTransformedGamma", "invtrgamma", list(2.4, 1.5, scale = 9)),
  list("InverseGamma", "invgamma", list(3.7, scale = 14)),
  list("InverseWeibull", "invweibull", list(2.9, scale = 5)),
  list("InverseExponential", "invexp", list(scale = 5)),
  list("LogGamma", "lgamma", list(3.5, 2.6)),
  list("GeneralizedBeta", "genbeta", list(1.5, 2.5, 1.3, scale = 20)),
  list("InverseGaussian", "invgauss", list(6, 11)),
  list("Gumbel", "gumbel", list(3, 2)),
  list("LogNormal", "lnorm", list(1.5, 0.8)),
  list("Logarithmic", "logarithmic", list(0.8)),
  list("PoissonInverseGaussian", "poisinvgauss", list(3, 2))
)

rows <- list()
for (law in laws) {
  add <- function(query, prefix, at, ...) {
    name <- paste0(prefix, law[[2]])
    if (!exists(name)) return()
    value <- do.call(name, c(list(at), law[[3]], list(...)))
    parameters <- paste(unlist(law[[3]]), collapse = " ")
    rows[[length(rows) + 1]] <<- c(law[[1]], parameters, query, at, sprintf("%.15g", value))
  }
  counts <- law[[1]] %in% c("Logarithmic", "PoissonInverseGaussian")
  add("cdf", "p", 7)
  add("sf", "p", 15, lower.tail = FALSE)
  add(if (counts) "pmf" else "pdf", "d", 7)
  add("quantile", "q", 0.9)
  add("moment", "m", 1)
  add("moment", "m", 2)
  # actuar gives no limited mean for the inverse exponential, and integrates the inverse Pareto's.
  if (!law[[1]] %in% c("InverseExponential", "InversePareto")) add("limited_mean", "lev", 7)
}
table <- do.call(rbind, rows)
colnames(table) <- c("family", "parameters", "query", "at", "value")
write.csv(table, "tests/families/reference_actuar.csv", row.names = FALSE, quote = FALSE)
