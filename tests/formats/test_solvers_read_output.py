"""Other programs find in our files the model that we meant."""

from math import inf

import numpy as np
import pytest
from format_models import MODELS
from solver_readers import READERS, Seen, read_with_scip

from qp01conv.formats import write
from qp01conv.model import Model


def intended(model, written):
    names = written.variable_names
    seen = Seen(
        model.sense,
        dict(zip(names, zip(model.lower, model.upper, model.integer, strict=True), strict=False)),
    )
    for row in zip(written.row_names, model.row_lower, model.row_upper, strict=True):
        seen.add_row(*row)
    seen.add(None, model.constant)
    for name, cost in zip(names, model.q, strict=True):
        seen.add(None, cost, name)
    for (r, j), value in model.A.todok().items():
        seen.add(written.row_names[r], value, names[j])
    quadratic = {written.row_names[r]: matrix for r, matrix in model.quadratic_rows.items()}
    for row, matrix in {None: model.Q, **quadratic}.items():
        for (i, j), value in matrix.todok().items():
            seen.add(row, value, names[i], names[j])
    return seen


def undo_additions(seen, written):
    """Fold the constant's column, Gurobi's range columns and second halves of rows back in."""
    for name in set(seen.variables) - set(written.variable_names):
        lower, upper, _ = seen.variables.pop(name)
        if name in written.columns:
            assert lower == upper == 1
            seen.add(None, seen.objective.pop((name,)))
            continue
        (row,) = (row for row in seen.rows.values() if (name,) in row[2])
        weight = row[2].pop((name,))
        row[:2] = sorted(row[0] - weight * bound for bound in (lower, upper))
    for name in set(seen.rows) - set(written.row_names):
        _, upper, polynomial = seen.rows.pop(name)
        twins = (row for row in seen.rows.values() if terms(row[2]) == terms(polynomial))
        next(row for row in twins if limit(row[1]) == inf)[1] = upper


def limit(value):
    return value if abs(value) < 1e20 else np.sign(value) * inf


def terms(polynomial):
    return {term: value for term, value in polynomial.items() if value}


def numbers(seen):
    result = {("objective", *term): value for term, value in terms(seen.objective).items()}
    for name, (lower, upper, integer) in seen.variables.items():
        result |= {
            ("lower", name): limit(lower),
            ("upper", name): limit(upper),
            ("integer", name): float(integer),
        }
    for name, (lower, upper, polynomial) in seen.rows.items():
        if (limit(lower), limit(upper)) == (-inf, inf):
            continue  # MOSEK drops a row without limits
        result |= {("from", name): limit(lower), ("to", name): limit(upper)}
        result |= {("row", name, *term): value for term, value in terms(polynomial).items()}
    return result


@pytest.mark.filterwarnings("ignore:Using the Community license")
@pytest.mark.parametrize("solver", READERS)
@pytest.mark.parametrize("format", ["lp", "mps"])
@pytest.mark.parametrize("name", MODELS)
def test_solver_reads_the_same_model(name, format, solver, tmp_path):
    model, path = MODELS[name], tmp_path / f"model.{format}"
    if solver == "highs" and model.quadratic_rows:
        model = model.replace(quadratic_rows={})  # HiGHS has no quadratic rows
    written = write(model, path)
    seen = READERS[solver](str(path))
    undo_additions(seen, written)
    assert seen.sense == model.sense
    assert numbers(seen) == pytest.approx(numbers(intended(model, written)), rel=1e-15, abs=0)


def mixed_model(seed):
    """Variables of every type, in products of the objective, the rows, both or neither."""
    random = np.random.default_rng(seed)
    n = 9

    def some_products():
        used = random.random(n) < 0.35
        return random.integers(-3, 4, (n, n)) * np.outer(used, used)

    return Model(
        some_products(),
        random.integers(-3, 4, n),
        constant=seed % 3,
        sense=("min", "max")[seed % 2],
        A=random.integers(-2, 3, (4, n)),
        row_lower=[-inf, -9, -4, -inf],
        row_upper=[3, 7, inf, 5],
        quadratic_rows={1: some_products(), 3: some_products()} if seed % 4 else {},
        upper=random.integers(1, 3, n),
        integer=random.random(n) < 0.6,
    )


@pytest.mark.parametrize(
    "model", [*MODELS.values(), *map(mixed_model, range(12))], ids=[*MODELS, *range(12)]
)
def test_scip_reads_the_same_model_from_nl(model, tmp_path):
    written = write(model, tmp_path / "model.nl")
    assert (tmp_path / "model.col").read_text("utf-8").splitlines() == list(written.columns)
    random = np.random.default_rng(0)
    for _ in range(4):
        scip = read_with_scip(tmp_path / "model.nl")
        by_name = {variable.name: variable for variable in scip.getVars()}
        variables = [by_name[name] for name in written.variable_names]
        assert scip.getObjectiveSense()[:3] == model.sense
        assert [v.vtype() != "CONTINUOUS" for v in variables] == model.integer.tolist()
        assert [limit(v.getLbOriginal()) for v in variables] == model.lower.tolist()
        assert [limit(v.getUbOriginal()) for v in variables] == model.upper.tolist()

        point = np.clip(random.integers(-2, 3, len(variables)), model.lower, model.upper)
        for variable, value in zip(variables, point, strict=True):
            scip.fixVar(variable, value)
        rows = {row.name: row for row in scip.getConss()}
        for r, (name, value) in enumerate(
            zip(written.row_names, model.activities(point), strict=True)
        ):
            row = rows[name]
            assert [limit(scip.getLhs(row)), limit(scip.getRhs(row))] == [
                model.row_lower[r],
                model.row_upper[r],
            ]
            # The point stays feasible only if SCIP finds the same value for the row.
            scip.chgLhs(row, None)
            scip.chgRhs(row, value + 1e-5)
            scip.chgLhs(row, value - 1e-5)
        scip.optimize()
        assert scip.getStatus() == "optimal"
        assert scip.getObjVal() == pytest.approx(model.objective(point), rel=1e-6, abs=1e-5)
