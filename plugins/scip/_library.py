"""The few functions of SCIP's library for which PySCIPOpt has no call.

Each does nothing if SCIP's symbols cannot be found.
"""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import Any

import pyscipopt

_NORMAL_VERBOSITY = 3
_UPPER_BOUND = 1  # SCIP_BOUNDTYPE_UPPER


def log(scip: pyscipopt.Model, line: str) -> None:
    """Print a line to SCIP's log, subject to its verbosity and to settings such as `hideOutput`."""
    text = f"{line}\n".replace("%", "%%").encode()  # SCIP reads the text as a printf format
    _call("SCIPverbMessage", scip, _NORMAL_VERBOSITY, None, text)


def pressed_ctrl_c(scip: pyscipopt.Model) -> bool:
    """Whether Ctrl-C was pressed. While SCIP solves, it takes the signal, and Python sees none."""
    return bool(_call("SCIPpressedCtrlC", scip))


def raise_local_bound(scip: pyscipopt.Model, bound: float) -> None:
    """Give the current node this bound on the original objective, unless it has a better one."""
    _call("SCIPupdateLocalDualbound", scip, ctypes.c_double(bound))


def negated_variable(variable: Any) -> int | None:
    """If the variable is SCIP's negation 1 - x, the address of x. Otherwise None."""
    is_negated = _function("SCIPvarIsNegated", ctypes.c_uint)
    negation_of = _function("SCIPvarGetNegationVar", ctypes.c_void_p)
    if is_negated is None or negation_of is None:
        return None
    address = ctypes.c_void_p(variable.ptr())
    return negation_of(address) if is_negated(address) else None


def parity(scip: pyscipopt.Model, constraint: Any) -> int | None:
    """The right side of an XOR constraint."""
    if _function("SCIPgetRhsXor", ctypes.c_uint) is None or not hasattr(constraint, "ptr"):
        return None
    return _call("SCIPgetRhsXor", scip, ctypes.c_void_p(constraint.ptr()))


def parity_counter(scip: pyscipopt.Model, constraint: Any) -> int | None:
    """The address of the integer k in an XOR that SCIP holds as sum = parity + 2 k."""
    if parity(scip, constraint) is None:
        return None
    function = _function("SCIPgetIntVarXor", ctypes.c_void_p)
    if function is None:
        return None
    return function(_address(scip), ctypes.c_void_p(constraint.ptr()))


def linear_part(scip: pyscipopt.Model, constraint: Any) -> int | None:
    """The address of a pseudo-Boolean constraint's linear part, or None if it is a soft one."""
    linear = _function("SCIPgetLinearConsPseudoboolean", ctypes.c_void_p)
    switch = _function("SCIPgetIndVarPseudoboolean", ctypes.c_void_p)
    if linear is None or switch is None:
        return None
    arguments = _address(scip), ctypes.c_void_p(constraint.ptr())
    return None if switch(*arguments) else linear(*arguments)


def alternative_bounds(scip: pyscipopt.Model, constraint: Any) -> list[tuple[bool, float]] | None:
    """The bounds of a bound disjunction, each after whether it is an upper one."""
    kinds_of = _function("SCIPgetBoundtypesBounddisjunction", ctypes.POINTER(ctypes.c_int))
    bounds_of = _function("SCIPgetBoundsBounddisjunction", ctypes.POINTER(ctypes.c_double))
    if kinds_of is None or bounds_of is None:
        return None
    arguments = _address(scip), ctypes.c_void_p(constraint.ptr())
    count = scip.getConsNVars(constraint)
    kinds = kinds_of(*arguments)[:count]
    bounds = bounds_of(*arguments)[:count]
    return [(kind == _UPPER_BOUND, bound) for kind, bound in zip(kinds, bounds, strict=True)]


@cache
def _function(name: str, result: Any) -> Any:
    """The library's function with this type of result, or None if it cannot be reached."""
    try:
        function = _library()[name]
    except (OSError, AttributeError):
        return None
    function.restype = result
    return function


def _call(name: str, scip: pyscipopt.Model, *arguments: Any) -> int:
    """Call a function whose first argument is SCIP itself. Returns 0 if it cannot be reached."""
    try:
        function = getattr(_library(), name)
    except (OSError, AttributeError):
        return 0
    return int(function(_address(scip), *arguments))


def _address(scip: pyscipopt.Model) -> ctypes.c_void_p:
    capsule = scip.to_ptr(give_ownership=False)
    return ctypes.c_void_p(_capsule_reader()(capsule, b"scip"))


@cache
def _capsule_reader() -> Any:
    """Python's C function that takes the address out of a capsule."""
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return signature(("PyCapsule_GetPointer", ctypes.pythonapi))


@cache
def _library() -> ctypes.PyDLL:
    # PyDLL keeps the interpreter's lock, which a redirected log needs.
    if os.name != "nt":
        return ctypes.PyDLL(pyscipopt.scip.__file__)
    # On Windows, a module does not lead to the symbols of the libraries that it uses. PySCIPOpt's
    # wheel brings SCIP under a name of its own, and any other build has loaded libscip.dll.
    bundled = Path(pyscipopt.__file__).parents[1].glob("pyscipopt.libs/libscip*.dll")
    return ctypes.PyDLL(str(next(bundled, "libscip.dll")))
