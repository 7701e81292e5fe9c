"""Give each department of a clinic a room, so that people walk least. Needs the extra gurobi."""

import gurobipy as gp

from qp01conv.plugins import gurobi

# fmt: off
TRIPS = {  # a day, both ways together
    ("reception", "waiting"): 90, ("reception", "records"): 40, ("reception", "pharmacy"): 25,
    ("waiting", "doctors"): 70, ("waiting", "nurses"): 45, ("waiting", "x-ray"): 15,
    ("doctors", "nurses"): 35, ("doctors", "x-ray"): 30, ("doctors", "lab"): 20,
    ("doctors", "records"): 25, ("doctors", "pharmacy"): 30, ("nurses", "lab"): 40,
    ("nurses", "stores"): 20, ("lab", "stores"): 10, ("pharmacy", "stores"): 15,
    ("x-ray", "records"): 10,
}
# fmt: on
departments = sorted({name for pair in TRIPS for name in pair})
rooms = range(9)  # three rows of three, ten metres apart


def metres(room, other):
    return 10 * (abs(room // 3 - other // 3) + abs(room % 3 - other % 3))


model = gp.Model("clinic")
gets = model.addVars(departments, rooms, vtype="B", name="gets")
model.addConstrs(gets.sum(department, "*") == 1 for department in departments)
model.addConstrs(gets.sum("*", room) == 1 for room in rooms)
model.addConstr(gets["reception", 0] == 1)  # by the door
model.setObjective(
    gp.quicksum(
        trips * metres(r, s) * gets[a, r] * gets[b, s]
        for (a, b), trips in TRIPS.items()
        for r in rooms
        for s in rooms
    )
)

# In place of model.optimize(). Add solver="scip" to use our own search, which needs no licence.
solution = gurobi.solve(model)

occupant = {room: name for (name, room), var in gets.items() if solution.values[var] > 0.5}
for row in range(3):
    print("".join(f"{occupant[3 * row + column]:<12}" for column in range(3)))
print(f"{solution.objective:,.0f} metres a day ({solution.status})")
