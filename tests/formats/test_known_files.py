"""Files with known answers: cases/ and dialects/ here, and the public collections."""

import csv

import numpy as np
import pytest
from format_models import HERE, assert_same
from solver_readers import read_with_scip

from qp01conv.errors import Error, ReadError
from qp01conv.formats import read, write


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


EXPECTED = {
    f"{folder}/{row['file']}": row
    for folder in ("cases", "dialects")
    for row in table(HERE / folder / "expected.csv")
}
REFUSED = {
    "public/highs/2821-summation.mps": "in both orders",
    "public/highs/qjh_quadobj_qmatrix.mps": "second quadratic section",
    "public/moi/tricky_quadratic.lp": "expected / 2",
}


@pytest.mark.parametrize("format", ["lp", "mps", "nl", "qplib"])
@pytest.mark.parametrize("name", EXPECTED)
def test_translation_has_the_expected_optimum(tmp_path, name, format):
    sense, optimum = EXPECTED[name]["sense"], EXPECTED[name]["optimum"]
    if optimum.startswith("refuse"):
        with pytest.raises(ReadError, match="solvers"):
            read(HERE / name)
        return
    path = tmp_path / f"model.{format}"
    write(read(HERE / name), path)
    if format == "qplib":  # no solver reads it
        write(read(path), path := tmp_path / "model.lp")
    scip = read_with_scip(path)
    scip.optimize()
    assert scip.getObjectiveSense().startswith(sense)
    assert scip.getObjVal() == pytest.approx(float(optimum), abs=1e-5)


@pytest.mark.parametrize("folder", ["qplib", "qaplib", "public"])
def test_every_model_is_read_or_refused_for_its_reason(data, folder):
    senses = {row["file"]: row["sense"] for row in table(data / "reference.csv")}
    paths = [p for p in (data / folder).rglob("*.*") if p.suffix not in (".sol", ".sln", ".csv")]
    assert paths
    for path in paths:
        name = path.relative_to(data).as_posix()
        if name in REFUSED:
            with pytest.raises(Error, match=REFUSED[name]):
                read(path)
        else:
            sense = read(path).sense
            assert sense == senses.get(name, sense)


def test_continuous_public_models_keep_their_optimum(data, tmp_path):
    highspy = pytest.importorskip("highspy")
    rows = [row for row in table(data / "reference.csv") if row["file"].startswith("public/")]
    solved = 0
    for row in rows:
        if row["file"] in REFUSED:
            continue
        model = read(data / row["file"])
        if model.integer.any() or model.quadratic_rows:
            continue
        write(model, tmp_path / "model.lp")
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / "model.lp"))
        highs.setOptionValue("time_limit", 60.0)
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(float(row["value"]), rel=1e-6), row
        solved += 1
    assert solved >= 10


def test_qplib_solutions_have_their_values(data):
    solutions = sorted((data / "qplib").glob("*.sol"))
    assert solutions
    for path in solutions:
        values = {
            name: float(value) for name, value in map(str.split, path.read_text().splitlines())
        }
        model = read(path.with_suffix(".qplib"))
        stated, point = values.pop("objvar"), [values.pop(name, 0) for name in model.variable_names]
        assert not values
        assert model.violation(point) is None
        assert model.objective(point) == pytest.approx(stated, rel=1e-9)


def test_qaplib_solutions_have_their_values(data):
    solutions = sorted((data / "qaplib").glob("*.sln"))
    assert solutions
    for path in solutions:
        if f"qaplib/{path.stem}.dat" in REFUSED:
            continue
        _, stated, *places = map(int, path.read_text().replace(",", " ").split())
        permutation = np.array(places) - min(places)  # tai40a counts from 0
        if path.stem == "kra30a":  # the library lists its inverse
            permutation = np.argsort(permutation)
        model = read(path.with_suffix(".dat"))
        point = model._qap.point(permutation)
        assert (model.objective(point), model.violation(point)) == (stated, None), path.name


@pytest.mark.parametrize("name", ["QPLIB_1976", "QPLIB_3815"])
def test_qplib_model_and_its_lp_twin_agree(data, name):
    model, twin = (read(data / "qplib" / f"{name}.{format}") for format in ("qplib", "lp"))
    assert model.variable_names == twin.variable_names
    assert_same(model, twin, names=False)


@pytest.mark.parametrize(
    ("name", "twin"),
    [("QPLIB_3814.qplib", "QPLIB_3814.qplib"), ("QPLIB_5935.qplib", "QPLIB_5935.lp")],
)
def test_second_layout_agrees_with_the_first(data, name, twin):
    first, second = read(data / "qplib" / twin), read(data / "qplib" / "second_layout" / name)
    point = np.random.default_rng(0).random(first.num_variables)
    # The second layout rounds to fewer digits.
    assert second.objective(point) == pytest.approx(first.objective(point))
    assert second.activities(point) == pytest.approx(first.activities(point))
    for vector in ("lower", "upper", "integer", "row_lower", "row_upper"):
        assert getattr(second, vector).tolist() == getattr(first, vector).tolist()
