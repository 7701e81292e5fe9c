"""Design a radar pulse: a sequence of signs that resembles none of its own shifts.

The cost squares sums of products, so it is a polynomial of degree four in the binaries.
"""

import pyomo.environ as pyo

import qp01conv.plugins.pyomo  # noqa: F401  (adds the solver "qp01conv")

LENGTH = 18

model = pyo.ConcreteModel()
model.is_plus = pyo.Var(range(LENGTH), domain=pyo.Binary)
signs = [2 * is_plus - 1 for is_plus in model.is_plus.values()]


def correlation(shift):
    return sum(signs[i] * signs[i + shift] for i in range(LENGTH - shift))


model.energy = pyo.Objective(expr=sum(correlation(shift) ** 2 for shift in range(1, LENGTH)))
model.balance = pyo.Constraint(expr=sum(signs) == 0)

results = pyo.SolverFactory("qp01conv").solve(model)

print("".join("+" if pyo.value(sign) > 0 else "-" for sign in signs))
print(f"sidelobe energy {pyo.value(model.energy):.0f} ({results.solver.termination_condition})")
