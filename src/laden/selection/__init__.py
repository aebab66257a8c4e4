"""Model selection: proposals add candidates, held-out segments score them, and one rule picks the winner.

The formula comes first. Its law in time and its terms are found inside the record (`_interior`), and it is
then fitted on each domain. A series is fitted only if no formula explains the data, or a setting asks for
one.

These words recur in this folder:

- A *form* is what is chosen about a series before it is fitted: its law, cell, window, losses and medium.
- A *branch* holds the candidates of one law in time. To *enter* a candidate is to score it and add it there.
- A *finding* is a formula in two shapes: its printed `equation`, and as `fit` the model of terms behind that.
- A formula *of the inner nodes* is fitted away from the ends. One *of a whole domain* includes its ends.
- *Paths* are a model's own trajectories, fitted through noisy recordings.
- An end is *lawless* if it obeys none of the rules that were tried. It is then *opened*: a prediction is
  handed the data's own values there.
- A *family* is a set of recordings that were made at several values of some parameters.
"""
