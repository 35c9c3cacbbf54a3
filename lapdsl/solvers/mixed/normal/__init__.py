"""The linear mixed model y = Xβ + ZΛu + e, where u ~ N(0, σ²I) and e ~ N(0, σ²D), so that V = D + ZΛΛ'Z'.

| module | job |
|---|---|
| `parameters` | Λ and the diagonal D, from free parameters θ |
| `coupling`, `equations` | the sparse equations for the effects u |
| `one_factor`, `any_factors` | log|V| and [X y]'V⁻¹[X y], with their derivatives |
| `likelihood` | from those, the deviance with β and σ profiled out |
| `fitting` | its minimum, for a batch of responses |
| `satterthwaite` | their denominator df |
| `few_groups` | what it costs that their variances come from a few levels |
| `strata` | the variances and df of `aov`, for a balanced design |
"""
