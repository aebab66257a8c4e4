"""The proposals. Each reads a `LawBranch`, and enters the candidates that it has reason to try.

To enter a candidate is to score it and add it to the branch. A proposal never decides who wins. Its
name is shown to the user, in the progress of a fit.

The proposals of formulas are applied once each. Those of series change one choice of the branch's
`closest_fit`, the series with the least misfit, or of its `best_series`, which wins among the series. They
are applied again after every new entry, so they ask `LawBranch.is_first_try` before any work that they must
not repeat.
"""
