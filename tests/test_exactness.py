"""A quick slice of benchmarks/exactness.py."""

import pytest

from benchmarks import mixed_routes, polynomial_exactness
from benchmarks.exactness import compare


@pytest.mark.parametrize("seed", [seed for seed in range(16) if seed % 8 != 7])
def test_no_route_gives_a_wrong_status_value_or_bound(seed):
    results = compare(seed)
    assert [fault for _, _, fault in results if fault] == []
    assert results[0][1] in ("optimal", "infeasible")


@pytest.mark.parametrize(
    ("seed", "route"),
    [(546, "plugin"), (1863, "plugin"), (3925, "plugin"), (2286, "file"), (3401, "file")],
    ids=[
        "a tiny objective settled in presolving",
        "an equation in thirds",
        "a budget overspent before presolving",
        "a row fixed at zero",
        "a literal that two rows force",
    ],
)
def test_known_traps(seed, route):
    assert compare(seed, (route,)) in ([(route, "optimal", None)], [(route, "feasible", None)])


@pytest.mark.parametrize("seed", [*range(9), 32, 43, 125, 169, 254, 1225])
def test_mixed_models_in_random_units(seed):
    routes = (route for route in mixed_routes.ROUTES if route != "solver" or seed // 9 % 4 != 2)
    results = mixed_routes.compare(seed, tuple(routes))
    assert [fault for _, _, fault in results if fault] == []
    assert results[0][1] in ("optimal", "infeasible")


def test_a_polynomial_by_every_route():
    results = polynomial_exactness.compare(seed=0)
    assert [fault for _, _, fault in results if fault] == []
    assert {status for _, status, _ in results} <= {"optimal", "feasible"}


def test_verify_confirms_the_bound_under_a_tiny_polynomial_equation():
    ((_, _, fault),) = polynomial_exactness.compare(61, ("file",))
    assert fault is None


@pytest.mark.parametrize("seed", [366, 467])
def test_a_row_that_ignores_an_input_is_no_gate(seed):
    ((_, status, fault),) = polynomial_exactness.compare(seed, ("file",))
    assert status in ("optimal", "feasible")  # `postsolve` knows only the file's bound
    assert fault is None


def test_a_point_at_the_edge_of_a_rows_tolerance_does_not_fail_a_conversion():
    assert polynomial_exactness.compare(525, ("in-place",)) == [("in-place", "optimal", None)]


def test_rounding_on_free_variables_is_charged_at_the_ranges_that_rows_give():
    assert mixed_routes.compare(50069, ("file",)) == [("file", "feasible", None)]
