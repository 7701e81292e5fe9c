"""Choose a test panel of 6 people who differ as much as possible.

The pipeline reads a table, builds a Pyomo model, transforms it, and calls a solver as before.
"""

import csv
import itertools
from pathlib import Path

import pyomo.environ as pyo

import qp01conv.plugins.pyomo  # noqa: F401  (adds the transformation "qp01conv.ndqcr")

PANEL, LEAST_RURAL = 6, 2
SCALES = ["age_group", "income_group", "household", "hours_online"]

with Path(__file__).with_name("applicants.csv").open(newline="") as table:
    people = {row["applicant"]: row for row in csv.DictReader(table)}


def difference(a, b):
    return sum(abs(int(people[a][scale]) - int(people[b][scale])) for scale in SCALES)


model = pyo.ConcreteModel()
model.chosen = chosen = pyo.Var(list(people), domain=pyo.Binary)
model.size = pyo.Constraint(expr=sum(chosen.values()) == PANEL)
model.rural = pyo.Constraint(
    expr=sum(chosen[name] for name in people if people[name]["home"] == "rural") >= LEAST_RURAL
)
model.variety = pyo.Objective(
    expr=sum(
        difference(a, b) * chosen[a] * chosen[b] for a, b in itertools.combinations(people, 2)
    ),
    sense=pyo.maximize,
)

pyo.TransformationFactory("qp01conv.ndqcr").apply_to(model)  # the one step that is new
results = pyo.SolverFactory("scip_direct").solve(model)  # or any other solver of MIQPs

for name, person in people.items():
    if chosen[name].value > 0.5:
        print(name, person["home"], *(f"{scale}={person[scale]}" for scale in SCALES))
print(f"variety {pyo.value(model.variety):.0f} ({results.solver.termination_condition})")
