"""Fit a series for L_d to data, or to the solutions of a formula.

A series is linear in its coefficients, so making its Euler–Lagrange residual DEL small is least squares.
`_estimator` is the way in, and the other modules hold its steps:

- The terms on offer: `_library` and `_offered_terms`.
- The linear fit, held stable: `_linear_fit`, `_template`, `_nuisance`, `_stabilising` and `_symbols`.
- Coefficients that vary in space: `_medium` and `_medium_terms`.
- Ends and drives: `_end_terms`, `_end_equations`, `_drives` and `_triples`.

Noisy data needs more. `_distilling` fits a series to a formula's solutions, and `_by_trajectories` fits
its own trajectories to the recordings, along `_directions`.

Some words recur:

- A *row* of the field is its values at one time.
- A *tile* is a small block of the data in time and space, on which DEL is evaluated.
- A *column* is the DEL of one term with the coefficient 1, which is a column of the least-squares problem.
- A *jet* is a difference on the cell that stands for a derivative, such as u_t or u_xx.
- A *profile* is a function of space that multiplies a term in a medium.
- A *drive* is the force by which a measured input signal acts on the field.
- The *decay* is γΔt, for a uniform damping -γu_t.
- A *ring* is a periodic axis, and its *seam* is where the last node meets the first.
"""
