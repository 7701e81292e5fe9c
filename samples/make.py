"""Write the samples from the generators: python samples/make.py [FOLDER]"""

import random
import sys
from pathlib import Path

from qp01conv import formats, generators
from qp01conv.model import qap_of

SAMPLES = {
    "example_a.lp": generators.example_a(),
    "example_b.qplib": generators.example_b(),
    "grey36_11.mps": generators.grey_pattern(6, 11),
    "glass50.lp": generators.coulomb_glass(50),
    "portfolio20.lp": generators.portfolio(20, 5),
    "qap8.dat": generators.random_qap(8),
}


def qaplib_text(qap):
    matrices = [
        "".join(" ".join(f"{entry:g}" for entry in row) + "\n" for row in matrix)
        for matrix in (qap.flow, qap.distance)
    ]
    return "\n".join([f"{len(qap.flow)}\n", *matrices])


def applicants_text():
    """Made-up answers to a survey, for pipeline_pyomo.py."""
    chance, lines = (
        random.Random(0),
        ["applicant,home,age_group,income_group,household,hours_online"],
    )
    for number in range(1, 31):
        home = "rural" if chance.random() < 0.2 else "town"
        answers = [str(1 + int(most * chance.random())) for most in (7, 9, 5, 8)]
        lines.append(",".join([f"A{number:02}", home, *answers]))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for name, model in SAMPLES.items():
        if name.endswith(".dat"):
            (folder / name).write_text(qaplib_text(qap_of(model)))
        else:
            formats.write(model, folder / name)
    (folder / "applicants.csv").write_text(applicants_text())
