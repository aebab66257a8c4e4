"""From data to a short equation.

The equation is a sum of terms, each with a coefficient. There is one regression (`_regress`), which chooses
its terms through `_select` and takes its equations from any source of `_rows`:

1. `_inside` finds the terms inside the record, with no ends. Its rows are windows of inner nodes, in true
   derivatives or in a solver's own differences (`_inner_rows`).
2. `_domain_fit` fits them on each domain that the data allows (`_domains`). Its rows are Galerkin's equations
   (`_domain_rows`). Under noise the model's own trajectories then refine the fit (`_by_trajectories`).

Last, `_assembling` turns the model into its printed equation.

A term is *worth its price* if it divides the misfit by a set factor, `PRICE`. A *profile* is a function of
space by which a coefficient may vary. A *mirror* is an end that reflects the field, as a Dirichlet or a
Neumann condition does. A model's *scatter* has rows whose outer products sum to its coefficients' covariance.
"""
