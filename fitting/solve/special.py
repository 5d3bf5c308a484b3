"""Calls from compiled code to the functions of `scipy.special`, through SciPy's Cython interface."""

import ctypes
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from llvmlite import ir

from fitting.solve.lanes import VECTOR, WIDTH

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _address(name: str, arguments: int) -> int:
    """Of the version that takes and returns doubles. Cython exports one version for each type."""
    from scipy.special import cython_special

    wanted = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)".encode()
    for exported, capsule in cython_special.__pyx_capi__.items():
        if re.sub(r"^__pyx_fuse_[\d_]+", "", exported) == name and _capsule_name(capsule) == wanted:
            return _capsule_pointer(capsule, wanted)
    raise ValueError(f"scipy.special.{name} has no compiled version that takes {arguments} real numbers")


def call_special(builder: Any, name: str, arguments: Sequence[Any]) -> Any:
    """Emit one call for each lane, and return the vector of their results."""
    flag = ir.IntType(32)
    kind = ir.FunctionType(VECTOR.element, [*[VECTOR.element] * len(arguments), flag])
    function = builder.inttoptr(ir.IntType(64)(_address(name, len(arguments))), kind.as_pointer())
    result = VECTOR(ir.Undefined)
    for lane in map(ir.IntType(32), range(WIDTH)):
        own = [builder.extract_element(one, lane) for one in arguments]
        result = builder.insert_element(result, builder.call(function, [*own, flag(0)]), lane)
    return result
