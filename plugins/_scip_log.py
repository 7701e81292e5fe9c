"""Write a line to SCIP's log, for which PySCIPOpt has no call.

SCIP then applies its verbosity, `hideOutput`, `redirectOutput` and `setLogfile` to it.
"""

import contextlib
import ctypes

import pyscipopt

_NORMAL_VERBOSITY = 3


def log(scip: pyscipopt.Model, line: str) -> None:
    """Does nothing on a platform where the extension module does not lead to SCIP's symbols."""
    with contextlib.suppress(OSError, AttributeError):
        address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
            ("PyCapsule_GetPointer", ctypes.pythonapi)
        )
        # PyDLL keeps the interpreter's lock, which a redirected log needs.
        write = ctypes.PyDLL(pyscipopt.scip.__file__).SCIPverbMessage
        write.argtypes = [ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p]
        write.restype = None
        address = address_in(scip.to_ptr(give_ownership=False), b"scip")
        write(address, _NORMAL_VERBOSITY, None, f"{line}\n".replace("%", "%%").encode())
