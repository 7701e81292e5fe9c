"""A case of polynomial_models.py as each file format and each library spells it."""

import itertools
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.polynomial_models import (
    PolynomialCase,
    Sum,
    expression,
    multiplied_out,
    related,
    sides,
)
from qp01conv import Model


def write_opb(case: PolynomialCase, path: str) -> None:
    """The format has no maximum and no constant: the file minimises `sign` times the rest."""

    def text(sign: int, terms: Sum) -> str:
        words = []
        for value, factors in terms:
            words.append(_decimal(sign * value))
            words += [f"x{i + 1}" if i >= 0 else f"~x{~i + 1}" for i in factors]
        return " ".join(words)

    lines = [f"* #variable= {case.binaries} #constraint= {len(case.rows)}"]
    lines.append(f"min: {text(case.sign, case.objective)} ;")
    for row in case.rows:
        sign = -1 if row.relation == "<=" else 1
        relation = row.relation.replace("<", ">")
        lines.append(f"{text(sign, row.terms)} {relation} {_decimal(sign * row.side)} ;")
    Path(path).write_text("\n".join(lines) + "\n")


def _decimal(value: float) -> str:
    return np.format_float_positional(value + 0.0, sign=True, trim="-")


def write_pip(case: PolynomialCase, path: str) -> None:
    def text(terms: dict[tuple[int, ...], float]) -> str:
        return "\n  ".join(
            " ".join([f"{value:+.17g}", *(f"x{i + 1}" for i in key)])
            for key, value in terms.items()
        )

    objective = multiplied_out([*case.objective, (case.constant, ())])
    lines = ["Minimize" if case.sign == 1 else "Maximize", f" cost: {text(objective)}"]
    lines.append("Subject To")
    for k, row in enumerate(case.rows):
        terms = multiplied_out(row.terms)
        side = row.side - terms.pop((), 0.0)
        lines.append(f" r{k}: {text(terms)} {row.relation} {side!r}")
    lines += ["Binaries", " " + " ".join(case.names), "End"]
    Path(path).write_text("\n".join(lines) + "\n")


def write_nl(case: PolynomialCase, path: str) -> None:
    """Pyomo writes it, with the names in files beside it."""
    in_pyomo(case)[0].write(path, io_options={"symbolic_solver_labels": True})


def in_pyomo(case: PolynomialCase) -> tuple[Any, list[Any]]:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    for name in case.names:
        model.add_component(name, pyo.Var(domain=pyo.Binary))
    x = [model.component(name) for name in case.names]
    cost = expression(case.objective, x) + case.constant
    model.cost = pyo.Objective(expr=cost, sense=pyo.minimize if case.sign == 1 else pyo.maximize)
    model.rows = pyo.ConstraintList()
    for row in case.rows:
        model.rows.add(related(expression(row.terms, x), row))
    return model, x


def in_gurobipy(case: PolynomialCase, has_carrier: bool) -> tuple[Any, list[Any]]:
    """With a carrier, a variable holds each nonlinear expression, as Gurobi 13 requires."""
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    x = [model.addVar(vtype="B", name=name) for name in case.names]

    def held(terms: Sum) -> Any:
        value = expression(terms, x)
        if not (has_carrier and isinstance(value, gurobipy.NLExpr)):
            return value
        carrier = model.addVar(lb=-np.inf)
        model.addConstr(carrier == value)
        return carrier

    model.setObjective(held(case.objective) + case.constant, case.sign)
    for row in case.rows:
        model.addConstr(related(held(row.terms), row))
    model.update()
    return model, x


def in_pyscipopt(case: PolynomialCase) -> Any:
    import pyscipopt

    scip = pyscipopt.Model()
    x = [scip.addVar(name, "B") for name in case.names]
    cost = scip.addVar("cost", lb=None)
    scip.addCons(case.sign * (expression(case.objective, x) - cost) <= 0)
    scip.setObjective(cost + case.constant, "minimize" if case.sign == 1 else "maximize")
    for row in case.rows:
        scip.addCons(related(expression(row.terms, x), row))
    return scip


def in_dimod(case: PolynomialCase, vartype: str) -> Any:
    """`sign` times the objective, without the constant and the rows."""
    import dimod

    terms: dict[tuple[str, ...], float] = defaultdict(float)
    for key, value in multiplied_out(case.objective).items():
        if vartype == "BINARY":
            terms[tuple(case.names[i] for i in key)] += case.sign * value
            continue
        for size in range(len(key) + 1):  # each x is (1 + s) / 2
            for chosen in itertools.combinations(key, size):
                terms[tuple(case.names[i] for i in chosen)] += case.sign * value / 2 ** len(key)
    return dimod.BinaryPolynomial(terms, vartype)


def reduced_by_hand(case: PolynomialCase, is_chained: bool) -> Model:
    """A linear model with a binary for each product, tied to its factors by the rows of an AND.

    In a chain, each such binary is the AND of a shorter product and one more variable.
    """
    columns = {(i,): i for i in range(case.binaries)}
    ands: list[tuple[int, list[int]]] = []

    def column_of(key: tuple[int, ...]) -> int:
        if key not in columns:
            operands = [column_of(key[:-1]), key[-1]] if is_chained else list(key)
            columns[key] = len(columns)
            ands.append((columns[key], operands))
        return columns[key]

    sums = [multiplied_out(terms) for terms in (case.objective, *(r.terms for r in case.rows))]
    constants = np.array([terms.pop((), 0.0) for terms in sums])
    linear = [{column_of(key): value for key, value in terms.items()} for terms in sums]
    given = sides(case.rows)
    lower = list(given["row_lower"] - constants[1:])
    upper = list(given["row_upper"] - constants[1:])
    for result, operands in ands:
        linear += [{result: 1.0, i: -1.0} for i in operands]
        linear.append({result: -1.0} | dict.fromkeys(operands, 1.0))
        upper += [0] * len(operands) + [len(operands) - 1]
        lower += [-np.inf] * (len(operands) + 1)
    matrix = np.zeros((len(linear), len(columns)))
    for row, terms in zip(matrix, linear, strict=True):
        row[list(terms)] = list(terms.values())
    return Model(
        q=matrix[0],
        constant=case.constant + constants[0],
        sense=case.model.sense,
        A=matrix[1:],
        row_lower=lower,
        row_upper=upper,
    )
