"""A second field's mass is fitted only while a term couples the fields."""

import numpy as np
import pytest

from laden.equation._library import Library
from laden.equation._term import Model, Term
from laden.fitting.formula._select import Hurdle, Offer
from laden.grid._laws import SECOND_ORDER
from laden.grid._mesh import Mesh
from laden.lagrangians._parsing import parse
from laden.solvers.galerkin._domain import Domain


def test_a_mass_does_not_cancel_the_equation_of_a_field_that_nothing_couples():
    library = Library(SECOND_ORDER, Domain(Mesh.of(0.1, 0.1, 20)), 2)
    of_u, of_v, mass = (Term(parse(text)) for text in ("u^2", "v^2", "v_t^2/2"))
    assert library.unfixed_masses([of_u, of_v]) == [mass]
    assert library.unfixed_masses([Term(parse("u v"))]) == []

    # The first 50 rows are u's equation, and the others v's. The force on v explains its left side roughly,
    # and the mass cancels it exactly.
    force, error = np.random.default_rng(0).normal(size=(2, 50))
    nothing = np.zeros(50)
    left_of_v = -0.5 * force + 0.01 * error
    columns = [(force, nothing), (nothing, force), (nothing, -left_of_v), (-0.5 * force, left_of_v)]
    problem = np.column_stack([np.concatenate(column) for column in columns])

    model = Model(parse("u_t^2/2 + v_t^2/2"), profiles=np.ones((1, 20)))
    offer = Offer(model, [[of_u], [of_v], [mass]], library)
    assert offer.select(problem, Hurdle(1e-9)).fitted == pytest.approx({0: -0.5, 1: -0.5}, abs=0.01)
