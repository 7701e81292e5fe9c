"""Models whose numbers are too much for the solvers that we call."""

import subprocess
import sys

import pytest

from qp01conv import Model
from qp01conv.errors import SolverError
from qp01conv.solvers.scip import to_scip

# On this one HiGHS alone never returns, and SCIP's search for symmetry crashes.
MODEL = """Maximize
 obj: + 1.7554986573837073 x1 + 0.7524746839982206 x2 - 0.5016247659277593 x3
  - 0.33441640494242514 x4 - 0.2508248863327402 x5
  - 10 Constant
  + [ - 8.77711823113515e-08 x1 ^2 - 7.523244198115842e-08 x1 * x2
  + 5.015496132077228e-08 x1 * x3 + 3.343664088051486e-08 x1 * x4
  + 2.507748066038614e-08 x1 * x5 - 7.523244198115842e-08 x2 ^2 + 7.523244198115842e-08 x2 * x3
  + 5.015496132077228e-08 x2 * x4
  + 5.015496132077228e-08 x2 * x5 - 1.0448950275160894e-07 x3 ^2
  + 1.6718320440257432e-08 x3 * x4 - 2.507748066038614e-08 x3 * x5
  - 3.343664088051486e-08 x4 ^2 - 1.671832044025743e-08 x4 * x5
  - 8.359160220128714e-09 x5 ^2 ] / 2
Subject To
 c1: + 0 x1
  + [ - 0.01 x3 ^2 ] <= -0.04
 c2: + 4000 x3
  + [ + 200 x1 ^2 - 100 x1 * x3 + 800 x1 * x4 - 300.00000000000006 x2 ^2
  + 500 x2 * x3 - 300.00000000000006 x2 * x4 - 300.00000000000006 x3 ^2 + 400 x3 * x4
  + 300.00000000000006 x4 ^2 ] >= 8.000007479901829e+16
 c3: + 0 x1
  + [ - 98742247.55894361 x1 * x3 + 989279768.3392177 x2 ^2 - 872893913.2404861 x2 * x4
  + 640122203.0430231 x2 * x5
  + 640122203.0430231 x4 ^2 + 581929275.4936574 x4 * x5
  + 611025739.2683402 x5 ^2 ] <= 0.07367169857025146
 c4: + 0.00030000000000000003 x1 - 0.0001 x2 >= 5999.8
Bounds
 0 <= x1 <= 1000020000000
 -inf <= x2 <= 2001
 2 <= x3 <= 1000000000002
 0 <= x4 <= 8
 Constant = 1
Binaries
 x5
Generals
 x1 x2 x3 x4
End
"""
PROGRAM = """
import qp01conv
from qp01conv.planning import settings

settings.IN_PROCESS_SECONDS = 5.0  # so that SCIP's presolving ends within this process
print(qp01conv.solve(qp01conv.read("vast.lp"), total_time_limit=1.5).status)
"""


def test_solve_neither_hangs_nor_crashes(tmp_path):
    (tmp_path / "vast.lp").write_text(MODEL)
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, "time_limit\n")


@pytest.mark.parametrize(
    "huge", [{"q": [1e21, 1]}, {"q": [1, 1], "A": [[1e21, 1]], "row_upper": [1]}]
)
def test_what_scip_refuses_is_a_clear_error(huge):
    with pytest.raises(SolverError, match="no coefficient from 1e20 up"):
        to_scip(Model(**huge), None, lambda: False)
