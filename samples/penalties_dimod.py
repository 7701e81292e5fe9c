"""Choose projects within a budget, as a QUBO with penalties. Needs the extra dimod."""

import dimod

from qp01conv.plugins.dimod import Sampler

# fmt: off
PROJECTS = {  # cost and benefit
    "bridge": (48, 61), "bypass": (65, 80), "clinic": (37, 52), "cycleway": (12, 17),
    "depot": (22, 18), "ferry": (30, 35), "harbour": (71, 84), "library": (19, 26),
    "market": (15, 20), "park": (9, 14), "school": (44, 58), "solar": (27, 31),
    "station": (53, 60), "tram": (68, 75),
}
TOGETHER = {  # the benefit that two have on top of their own
    ("bridge", "bypass"): 25, ("bridge", "cycleway"): 9, ("cycleway", "park"): 8,
    ("depot", "tram"): 30, ("ferry", "harbour"): 28, ("harbour", "market"): 12,
    ("library", "school"): 15, ("station", "tram"): 33, ("market", "station"): 10,
    ("clinic", "solar"): 6, ("school", "solar"): 7, ("bypass", "station"): -20,
}
# fmt: on
BUDGET, PENALTY = 220, 1000

qubo = dimod.BinaryQuadraticModel(
    {name: -benefit for name, (_, benefit) in PROJECTS.items()},
    {pair: -benefit for pair, benefit in TOGETHER.items()},
    "BINARY",
)
costs = [(name, cost) for name, (cost, _) in PROJECTS.items()]
qubo.add_linear_inequality_constraint(costs, PENALTY, "budget", ub=BUDGET)  # adds slack bits
qubo.add_quadratic("bridge", "ferry", PENALTY)  # the river needs only one of them

# In place of an annealer. It finds the penalties, and turns them back into constraints.
found = Sampler().sample(qubo)

chosen = [name for name in PROJECTS if found.first.sample[name]]
print("build", ", ".join(chosen))
spent = sum(PROJECTS[name][0] for name in chosen)
print(f"cost {spent} of {BUDGET}, benefit {-found.first.energy:.0f} ({found.info['status']})")
