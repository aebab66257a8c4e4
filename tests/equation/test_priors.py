"""Priors on printed coefficients, as limits on the terms' own."""

import math

import numpy as np
import pytest

from laden import InputError
from laden.equation._library import Givens, Library
from laden.equation._priors import Prior, read_priors
from laden.equation._term import Model, Term
from laden.fitting.formula._select import Hurdle, Offer
from laden.grid._laws import FLUX, SECOND_ORDER
from laden.grid._mesh import Mesh
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbols import DAMPING, LOSS
from laden.solvers.galerkin._domain import Domain

RING, STRING = Domain(Mesh.of(0.1, 0.1, 20)), Model(parse("u_t^2/2"))


def limits(law=SECOND_ORDER, model=STRING, components=1, family=(), **given):
    priors = read_priors(*map(given.get, ("fixed", "bounds", "without")))
    library = Library(law, RING, components, Givens(family=dict(family), priors=priors))
    return {
        str(t.expression): own
        for t, own in library.constraints.limits(model, library.uniform_terms(model)).items()
    }


def test_a_prior_is_in_the_units_of_the_printed_equation():
    assert limits(fixed={"u_xx": 3}) == {"u_x**2": (-1.5, -1.5)}
    assert limits(bounds={"u^3": (-2, None)}) == {"u**4": (-0.5, math.inf)}
    assert limits(fixed={"sin(2u)": -1}) == {"cos(2*u)": (0.5, 0.5)}
    assert limits(FLUX, Model(parse("u phi_t/2")), fixed={"u_xx": 0.2}) == {"loss*u_x**2": (0.1, 0.1)}
    assert limits(family={"T": (1, 2)}, fixed={"T u_xx": 1}) == {"$T*u_x**2": (-0.5, -0.5)}


def test_a_sign_binds_every_carrier_and_a_size_only_one():
    assert limits(bounds={"u_t": (None, 0)}) == dict.fromkeys([str(DAMPING), "loss*u_t**2"], (0, math.inf))
    assert limits(bounds={"u_t": (-1, 0)}) == {str(DAMPING): (0, 0), "loss*u_t**2": (0, 0.5)}


def test_a_left_side_names_the_equation():
    pair = Model(parse("u_t^2/2 + v_t^2"))
    assert limits(model=pair, components=2, fixed={"v_tt": {"u": 1}})["u*v"] == (2, 2)
    assert limits(model=pair, components=2, fixed={"u": 1}) == {"u**2": (0.5, 0.5)}
    assert set(limits(model=pair, components=2, without=["u"])) == {"u**2", "u*v"}


@pytest.mark.parametrize(("bounds", "expected"), [((-9, 9), -1.0), ((-0.6, 0), -0.6), ((-3, -2), -2.0)])
def test_a_coefficient_stops_at_its_bound_and_the_others_are_fitted_again(bounds, expected):
    terms = [Term(parse("u^2")), Term(LOSS * parse("u_t^4"))]
    library = Library(SECOND_ORDER, RING, 1, Givens(priors=[Prior("u", *bounds)]))
    matrix = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    offer = Offer.of_present_terms(Model(STRING.kinetic, terms, np.zeros(2)), library)
    choice = offer.select(np.c_[matrix, matrix @ [-0.5, 2]], Hurdle(0.0))
    found = choice.fitted | choice.pinned
    assert (2 * found[0], found[1]) == pytest.approx((expected, 2 - (expected + 1) / 4))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (({"u": np.nan}, None, None), "finite"),
        ((["u"], None, None), "mapping"),
        ((None, {"u": (1, 0)}, None), "at least 1 and at most 0"),
        ((None, {"u": 1}, None), "low, high"),
        (({"u": 1}, None, ["u"]), "one prior"),
        ((None, None, {"u": 0}), "list"),
    ],
)
def test_bad_priors_name_their_fault(given, words):
    with pytest.raises(InputError, match=words):
        read_priors(*given)
