"""Split 40 services between two data centres, with the least traffic from one to the other.

The model is a plain MILP, as a textbook would linearise it. The plugin finds the quadratic in it.
"""

import itertools
import random

import pyscipopt

from qp01conv.plugins.scip import include_presolver

chance = random.Random(2)
services = range(1, 41)
traffic = {  # made up, in gigabytes a day
    pair: 1 + int(9 * chance.random())
    for pair in itertools.combinations(services, 2)
    if chance.random() < 0.5
}

model = pyscipopt.Model("centres")
model.hideOutput()
is_east = {service: model.addVar(f"east_{service}", vtype="B") for service in services}
model.addCons(pyscipopt.quicksum(is_east.values()) == len(services) // 2)
for (a, b), gigabytes in traffic.items():
    apart = model.addVar(f"apart_{a}_{b}", obj=gigabytes)
    model.addCons(apart >= is_east[a] - is_east[b])
    model.addCons(apart >= is_east[b] - is_east[a])

summary = include_presolver(model)  # the one line that is new
model.optimize()

east = [service for service in services if model.getVal(is_east[service]) > 0.5]
print("east:", *east)
print("west:", *(service for service in services if service not in east))
print(f"the plugin's bound before any branching: {summary.bound:.0f}")
print(f"{model.getObjVal():.0f} of {sum(traffic.values())} GB a day cross ({model.getStatus()})")
