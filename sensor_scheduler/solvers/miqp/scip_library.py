"""Two things that SCIP's C library can do and PySCIPOpt does not offer.

Where the library's functions cannot be found, both are skipped, at the price of stopping later and holding the GIL.
"""

import ctypes
import threading
from typing import Any

import pyscipopt

_LIBRARY = ctypes.CDLL(pyscipopt.scip.__file__)  # its symbols include those of the libraries that it links
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Handle:
    """The SCIP instance behind one model."""

    def __init__(self, model: Any) -> None:
        self.searching = False  # SCIP has set up its linear program
        self._model = model
        self._pointer = ctypes.c_void_p(_capsule_pointer(model.to_ptr(False), b"scip"))
        self._lock = threading.Lock()

    def interrupt(self) -> None:
        """Stop the search from any thread. `interruptSolve` waits for the linear program, which can take minutes."""
        with self._lock:
            if self.searching:
                self._call("SCIPinterruptLP", 1)

    def free(self) -> None:
        """Free the model. A large one takes tenths of a second, for which PySCIPOpt would hold the GIL."""
        with self._lock:
            self.searching = False
        self._call("SCIPfreeProb")
        # Since PySCIPOpt 6, a model and its event handler refer to each other until `free` parts them.
        if hasattr(self._model, "free"):
            self._model.free()

    def _call(self, name: str, *arguments: int) -> None:
        if hasattr(_LIBRARY, name):
            getattr(_LIBRARY, name)(self._pointer, *arguments)
