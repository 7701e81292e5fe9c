"""--sense and sense=, which replace the sense of any input."""

import json
from itertools import permutations
from pathlib import Path

import pytest

import qp01conv
from qp01conv import UsageError, read

# 10 - 7 a + 6 a b + 4 b, which is 10, 3, 14 and 13
QS = "# ObjectiveOffset 10\n2 3\n1 1 -7\n1 2 3\n2 2 4\n"


def test_every_command_takes_a_sense(run):
    Path("a.qs").write_text(QS)
    for sense, best in (("min", 3), ("max", 14)):
        flags = "a.qs", "--sense", sense, "--json"
        assert json.loads(run("solve", *flags).stdout)["objective"] == best
        assert json.loads(run("bound", *flags).stdout)["bound"] == pytest.approx(best, abs=0.01)
        assert json.loads(run("info", *flags).stdout)["sense"] == sense


def test_a_report_remembers_the_sense(run):
    Path("a.qs").write_text(QS)
    Path("a.sol").write_text("x2 1\n")
    run("convert", "a.qs", "--sense", "max", "-o", "a.lp", "--report", "a.json")
    for flags in ((), ("--sense", "max")):
        assert "--sense max" in run("verify", "a.qs", "a.lp", "--report", "a.json", *flags).stdout
        answer = run("postsolve", "a.qs", "a.sol", "--report", "a.json", "--json", *flags)
        assert json.loads(answer.stdout)["objective"] == 14
    wrong = run("verify", "a.qs", "a.lp", "--report", "a.json", "--sense", "min", status=1)
    assert "made with --sense max" in wrong.stderr
    run("verify", "a.qs", "a.lp", status=1)


def test_a_file_whose_own_sense_changed_does_not_fit_its_report(run):
    Path("a.lp").write_text("min\n x - y\nst\nbin\n x y\nend\n")
    run("convert", "a.lp", "-o", "b.lp", "--report", "a.json")
    Path("a.lp").write_text("max\n x - y\nst\nbin\n x y\nend\n")
    assert "has changed" in run("verify", "a.lp", "b.lp", "--report", "a.json", status=1).stderr


def test_batch_converts_again_for_another_sense_and_shows_warnings(run):
    Path("a.csv").write_text(",7,3\n7,-1,2\n3,2,5\n")
    for sense, best in (("min", -1), ("max", 8)):
        result = run("batch", "a.csv", "--out-dir", "out", "--sense", sense)
        assert json.loads(Path("out/a.report.json").read_text())["best_value"] == best
        assert "warning: a.csv, line 1" in result.stderr
    run("verify", "a.csv", "out/a.lp", "--report", "out/a.report.json")


def test_a_maximised_qap_still_gives_a_permutation(tmp_path):
    flow, distance = [[0, 1, 5], [1, 0, 2], [5, 2, 0]], [[0, 3, 4], [3, 0, 9], [4, 9, 0]]
    numbers = [str(x) for row in flow + distance for x in row]
    (tmp_path / "a.dat").write_text("3\n" + " ".join(numbers))

    def cost(p):
        return sum(flow[i][j] * distance[p[i] - 1][p[j] - 1] for i in range(3) for j in range(3))

    found = qp01conv.solve(read(tmp_path / "a.dat", sense="max"))
    assert found.objective == cost(found.permutation) == max(map(cost, permutations((1, 2, 3))))
    with pytest.raises(UsageError, match="sense is 'up'"):
        read(tmp_path / "a.dat", sense="up")
