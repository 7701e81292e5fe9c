"""Write the tutorial's model: python samples/masts.py masts.lp

A network needs 15 radio masts, and has 50 sites to choose from. Each site has a rent, and two
masts disturb each other the more the nearer they are. Which sites cost least in all?
"""

import itertools
import math
import random
import sys

import qp01conv

SITES, MASTS = 50, 15


def write(path):
    chance = random.Random(1)
    sites = [f"site{number}" for number in range(1, SITES + 1)]
    place = {site: (30 * chance.random(), 30 * chance.random()) for site in sites}  # in km
    rent = {site: 100 + int(30 * chance.random()) for site in sites}
    disturbance = {
        (a, b): round(1000 / (1 + math.dist(place[a], place[b])))
        for a, b in itertools.combinations(sites, 2)
    }
    count = {"A": [[1] * SITES], "row_lower": MASTS, "row_upper": MASTS, "row_names": ["masts"]}
    qp01conv.write(qp01conv.Model(disturbance, rent, name="masts", **count), path)


if __name__ == "__main__":
    write(sys.argv[1])
