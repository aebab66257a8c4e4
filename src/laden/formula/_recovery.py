"""From a model and its data to the `ShortEquation`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.ndimage
import sympy
import torch

from laden._errors import InputError
from laden.data._noise import random_patches
from laden.formula._columns import Columns, FieldColumns, StencilColumns
from laden.formula._equation import ShortEquation, written_sum
from laden.formula._search import FormulaFit, FormulaSearch
from laden.formula._sparse import sparse_fit
from laden.formula._terms import candidate_terms, reading_order, written
from laden.lagrangians._algebra import X, euler_lagrange, field_names, parse
from laden.lagrangians._series import Series
from laden.systems._system import DiscreteSystem
from laden.variational._cell import Cell
from laden.variational._mesh import Axis, Mesh

_FLOOR = 1e-6
"""A misfit below this is a solver's or a network's own error, which no term should be added to explain."""


def own_terms(texts: Iterable[str], components: int, dimensions: int) -> list[sympy.Expr]:
    """A user's further terms for the Lagrangian."""
    terms = [parse(text) for text in texts]
    for term in terms:
        names = [symbol.name.partition("_") for symbol in term.free_symbols - {X}]
        if not names or any(
            n not in field_names(components) or "tt" in by or ("y" in by and dimensions < 2)
            for n, _, by in names
        ):
            raise InputError(
                f"The term {term} does not suit this data; write terms of a Lagrangian in "
                f"{', '.join(field_names(components))} and derivatives of at most first order in time."
            )
    return terms


def _candidates(system: DiscreteSystem, extra: Iterable[str]) -> list[sympy.Expr]:
    assert system.summary is not None
    d, dimensions = system.components, system.mesh.dimensions
    moderate = 0.02 < np.abs(system.summary.bounds[:, 0]).max() < 30
    return [*candidate_terms(d, dimensions, system.law, bool(moderate)), *own_terms(extra, d, dimensions)]


def _described(name: str, values: np.ndarray, axis: Axis) -> str:
    """A coefficient as a short sum of powers or waves, or as steps, or else by its range."""
    x, unit = axis.x, 2 * np.pi / axis.length / (1 if axis.periodic else 2)
    library = {"1": x**0, "x": x, "x^2": x**2}
    library |= {
        f"{f.__name__}({n * unit:.4g}x)": f(n * unit * x) for n in range(1, 7) for f in (np.sin, np.cos)
    }
    found, misfit = sparse_fit(np.column_stack(list(library.values())), values, 1e-4)
    if misfit < 5e-4 and len(found) <= 3:
        return f"{name}(x) = " + written_sum({list(library)[j]: value for j, value in found.items()})
    cuts = np.flatnonzero(np.abs(np.diff(values)) > 0.02 * np.ptp(values)) + 1
    pieces = np.split(values, cuts)
    if 0 < len(cuts) <= 4 and max(map(np.ptp, pieces)) < 0.02 * np.ptp(values):
        later = (
            f", then {piece.mean():.4g} from x = {x[cut]:.4g}"
            for piece, cut in zip(pieces[1:], cuts, strict=True)
        )
        return f"{name}(x) = {pieces[0].mean():.4g}" + "".join(later)
    return f"{name}(x) lies between {values.min():.4g} and {values.max():.4g}; `functions` holds its values"


def assembled(system: DiscreteSystem, fit: FormulaFit, tolerance: float) -> ShortEquation:
    """Each printed coefficient is linear in the fitted ones, so it is carried as (value, *deviations)."""
    numbers, unit = np.column_stack([fit.coefficients, fit.scatter.T]), np.eye(1 + len(fit.scatter))[0]
    density = {
        term: float(value) * unit for term, value in fit.kinetic.expand().as_coefficients_dict().items()
    }
    damping = 0 * unit
    shapes: dict[Any, Any] = defaultdict(float)
    for piece, value in zip(fit.pieces, numbers, strict=True):
        if piece.term is None:
            damping = value
        elif piece.profile is None:
            density[piece.term] = density.get(piece.term, 0) + value
        else:
            shapes[piece.term] += value[0] * fit.profiles[piece.profile]
    if (mass := _stepped_mass(system)) is not None:
        shapes = {term: (shapes.get(term, 0) + value[0]) * mass for term, value in density.items()}
        density = {term: shape.mean() * unit for term, shape in shapes.items()}
        shapes = {
            term: shape - shape.mean()
            for term, shape in shapes.items()
            if np.ptp(shape) > 0.02 * np.abs(shape).max()
        }
    functions, signs = {}, {}
    for name, (whole, shape) in zip("abcdefgh", shapes.items(), strict=False):
        factor, term = whole.as_coeff_Mul()
        values = float(factor) * shape + density.pop(term, 0 * unit)[0]
        scale = 0.5 if term.is_Pow and term.exp == 2 else 1.0
        signs[name] = scale * np.sign(values.mean())
        functions[name], density[sympy.Symbol(name) * term] = values / signs[name], signs[name] * unit

    names, terms, errors = field_names(system.components), {}, {}
    for c, name in enumerate(names):
        varied = names[c ^ 1] if system.law.paired else name
        sums: dict[sympy.Expr, np.ndarray] = defaultdict(lambda: 0 * unit)
        for term, value in density.items():
            weights = value, damping * value[0]
            for expression, weight in zip(
                euler_lagrange(term, varied, system.balance.flux), weights, strict=True
            ):
                for monomial, factor in expression.as_coefficients_dict().items():
                    sums[monomial] = sums[monomial] + float(factor) * weight
        rate = sympy.Symbol(f"{name}_{'t' * system.order}")
        left = next(m for m in (rate, *(sympy.Symbol(f) * rate for f in functions)) if m in sums)
        lead = -sums.pop(left)[0]
        kept = sorted(
            (monomial for monomial, value in sums.items() if value[0] and monomial != 0), key=reading_order
        )
        terms[written(left)] = {written(m): float(sums[m][0] / lead) for m in kept}
        errors[written(left)] = {written(m): float(np.linalg.norm(sums[m][1:]) / abs(lead)) for m in kept}
    notes = tuple(_described(name, values, system.mesh.axes[0]) for name, values in functions.items())
    lagrangian = {
        f"({written(t)})" if t.is_Add else written(t): float(value[0]) for t, value in density.items()
    }
    return ShortEquation(
        terms, fit.misfit, errors, lagrangian, float(damping[0]), functions, notes, "", tolerance, system
    )


def _on_stencils(
    system: DiscreteSystem,
    patches: np.ndarray,
    cells: Iterable[Cell],
    terms: list[sympy.Expr],
    floor: float = 2 * _FLOOR,
) -> list[tuple[FormulaFit, Cell]]:
    reach = float(np.ptp(patches)) / 2
    search = partial(
        FormulaSearch,
        d=system.components,
        law=system.law,
        damped=False,
        profiles=np.zeros(0),
        floor=floor,
    )
    return [(search(StencilColumns(patches, cell, system.mesh)).run(terms, reach), cell) for cell in cells]


def _stencil_columns(cell: Cell, mesh: Mesh, trajectories: Sequence[np.ndarray], points: int = 3) -> Columns:
    return StencilColumns(_patches(trajectories), cell, mesh)


def _patches(trajectories: Sequence[np.ndarray]) -> np.ndarray:
    return random_patches(trajectories, np.full(trajectories[0].ndim - 1, 3), 1000)


def _stepped_mass(system: DiscreteSystem) -> np.ndarray | None:
    """A formula is fitted on each side of a jump, to unit mass.

    Only the model knows how the masses compare.
    """
    if system.order == 1 or _medium(system)[1] is None:
        return None
    cell, nodes = system.cell, np.arange(system.mesh.points)
    expansion = system.derivatives.expand(
        torch.from_numpy(np.tile(system.rest, (len(nodes), cell.size, 1))), nodes
    )
    mass = scipy.ndimage.median_filter(
        expansion.hessian(cell.lower, cell.upper)[:, :, 0, :, 0].sum((1, 2)).numpy(), 15
    )
    return mass / mass.mean() if np.ptp(mass) > 0.02 * np.abs(mass).max() else None


def _has_bending(fit: FormulaFit) -> bool:
    """Three-point differences look like terms of fourth order."""
    return any(piece.term is not None and piece.term.has(sympy.Symbol("u_xx")) for piece in fit.pieces)


def _medium(system: DiscreteSystem) -> tuple[np.ndarray, np.ndarray | None]:
    """The model's profiles that the formula may use, and the nodes at which they jump, if they do."""
    series = system.lagrangian
    if not (isinstance(series, Series) and series.in_medium):
        return np.zeros(0), None
    profiles = series.profiles.numpy()[np.setdiff1d(series.profile_of.numpy(), [0])]
    rough = np.abs(np.diff(profiles, 4)).max(1) > np.ptp(profiles, axis=1)
    stepped = rough & np.array([len(np.unique(profile)) == 2 for profile in profiles])
    changes = np.pad(np.diff(profiles[stepped]) != 0, ((0, 0), (0, 1)))
    jumps = (
        changes.any(0) | (np.arange(profiles.shape[1]) == 0) & system.mesh.axes[0].periodic
        if stepped.any()
        else None
    )
    kept = profiles[~rough | (stepped & (np.count_nonzero(profiles, 1) > 1))]
    return kept - kept.mean(1, keepdims=True), jumps


def recover(
    system: DiscreteSystem,
    trajectories: Sequence[np.ndarray],
    windows: Sequence[Sequence[int]],
    misfit: float,
    extra: Iterable[str] = (),
    variants: Sequence[Sequence[np.ndarray]] = (),
) -> tuple[ShortEquation, FormulaFit]:
    """`misfit` is the model's own. Residuals are averaged over the best of `windows`.

    `variants` are the trajectories again, each moved by one standard error.

    Data is read with derivatives of high order. If that leaves a misfit, it may come from a solver's own
    stencil, and is read with those of a method of lines, the triangle and the box too.
    """
    assert system.summary is not None
    terms, law, mesh = _candidates(system, extra), system.law, system.mesh
    (profiles, jumps), reach = _medium(system), float(np.ptp(system.summary.bounds[:, 0], axis=0).max()) / 2
    plain = not (system.balance.flux or system.balance.decay or len(profiles))
    window = windows[0]
    tolerance = float(np.clip(5 * misfit, 1e-4, 5e-3))
    if plain and system.cell.width == 1 and misfit < 1e-5 and not variants:
        ((fit, _),) = _on_stencils(system, _patches(trajectories), [system.cell], terms)
        if fit.misfit <= 10 * _FLOOR:
            return assembled(system, fit, tolerance), fit

    def sampled(
        lines: bool, window: Sequence[int], data: Sequence[np.ndarray] = trajectories, points: int = 17
    ) -> FieldColumns:
        return FieldColumns(
            data, mesh, np.maximum(window, 5).tolist(), system.balance.flux, points, lines, jumps
        )

    columns, rougher = sampled(False, window), sampled(False, window, points=15)
    rate = sympy.Symbol("u_t") ** 2
    floor = max(
        _FLOOR, 0.3 * float(np.linalg.norm(columns(rate) - rougher(rate)) / np.linalg.norm(columns(rate)))
    )

    def found(floor: float) -> tuple[FormulaFit, Callable[..., Columns]]:
        """The best formula, and how its columns are made from other data."""

        def searched(lines: bool, window: Sequence[int]) -> tuple[FormulaFit, Callable[..., Columns]]:
            own = sampled(lines, window) if lines or window is not windows[0] else columns
            search = FormulaSearch(
                own, system.components, law, bool(system.balance.decay), profiles, floor, jumps is None
            )
            return search.run(terms, reach), partial(sampled, lines, window)

        fits = [searched(False, window) for window in windows]
        first = fits[0][0]
        if (
            len(fits) == 1
            and first.misfit > _FLOOR / 100
            and (first.misfit > max(3 * floor, misfit) or _has_bending(first))
        ):
            fits.append(searched(True, window))
            cells = [Cell.triangle(mesh.dimensions)] * (law.order == 2) + [Cell.block(1, mesh.dimensions)]
            for fit, cell in _on_stencils(
                system, _patches(trajectories), cells * (plain and max(window) == 1), terms, floor
            ):
                fits.append((fit, partial(_stencil_columns, cell, mesh)))
        return min(fits, key=lambda pair: pair[0].score(floor) * (1 if pair is fits[0] or windows[1:] else 2))

    def shifts(fit: FormulaFit, resampled: Callable[..., Columns]) -> tuple[np.ndarray, float]:
        """How the variants move the coefficients, and how much of the misfit they account for."""
        matrix, target = (part.reshape(-1, *part.shape[2:]) for part in fit.problem(resampled(trajectories)))
        moved = (fit.problem(resampled(data)) for data in variants)
        changes = np.array([(b - a @ fit.coefficients).ravel() for a, b in moved]) - (
            target - matrix @ fit.coefficients
        )
        sizes = np.linalg.norm(matrix, axis=0)
        moves = np.linalg.lstsq(matrix / sizes, changes.T)[0].T / sizes
        return moves, float(np.linalg.norm(changes - moves @ matrix.T) / np.linalg.norm(target))

    fit, resampled = found(floor)
    scatter = fit.scatter
    if variants:  # the model has fitted a little of the noise, which no term should be added to explain
        scatter, noise = shifts(fit, resampled)
        doubtful = np.abs(fit.coefficients) < 4 * np.linalg.norm(scatter, axis=0)
        if doubtful.any() or len(fit.pieces) > 3:
            sizes = np.linalg.norm(
                np.linalg.qr(fit.problem(resampled(trajectories))[0].reshape(-1, len(doubtful)), mode="r")
                @ scatter.T
            )
            fit, resampled = found(max(floor, noise, float(sizes) / system.components**0.5))
            scatter, noise = shifts(fit, resampled)
        tolerance = max(tolerance, 3 * noise)
    elif max(window) > 1:
        tolerance = max(tolerance, min(3 * misfit, 0.3))
    bias = fit.refitted(resampled(trajectories, 15)).coefficients - fit.coefficients
    fit = replace(fit, scatter=np.vstack([scatter, bias]))
    return assembled(system, fit, tolerance), fit


def recover_from_model(system: DiscreteSystem) -> ShortEquation:
    """For a model of format 1, which kept only patches of its data: the formula of its own accelerations."""
    if system.summary is None:
        raise InputError("This theory was not learned from data, so it has no states to fit a formula on.")
    cell, derivatives, patches = system.cell, system.derivatives, system.summary.patches.copy()
    for _ in range(6):  # shift the later row until the model's equation holds at the centre
        expansion = derivatives.expand(torch.from_numpy(cell.around(patches)))
        residual = np.einsum("qssa->qa", expansion.gradient.numpy())
        block = expansion.hessian(cell.lower, cell.upper).numpy()[:, list(cell.lower)]
        patches[:, 2] -= (
            np.linalg.pinv(np.nan_to_num(np.einsum("qssapb->qab", block))) @ residual[..., None]
        ).mT
    cells = dict.fromkeys([cell, Cell.triangle()])
    found = _on_stencils(system, patches[np.isfinite(patches).all((1, 2, 3))], cells, _candidates(system, ()))
    fit = min((fit for fit, _ in found), key=lambda fit: fit.score(_FLOOR))
    return assembled(system, fit, 5e-3)
