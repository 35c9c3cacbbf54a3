"""Normal effects of groups, in a model of counts or proportions: eta = Xβ + offset + ZΛu, where u ~ N(0, I).

| module | job |
|---|---|
| `effects` | where each level's u lies, and what a fit returns |
| `quadrature`, `one_intercept` | the exact likelihood of one intercept, and its maximum |
| `approximation`, `any_terms` | Laplace's approximation to the likelihood of any group terms, and its maximum |
| `working` | the linear mixed model that stands for a fit when its variances are corrected and its df found |
"""
