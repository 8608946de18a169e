"""Machine code from LLVM's assembly, through llvmlite, which is the extra `fast`. It never changes a result."""

import ctypes
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def can_compile() -> bool:
    return find_spec("llvmlite") is not None


def compiled(
    assembly: str, signature: Any, c_functions: Mapping[str, str] | None = None, effort: int = 0
) -> Callable[..., Any]:
    """Its function `main`, with this ctypes `signature`. `c_functions` maps declared names to the C library's.

    An `effort` of 1 gives better code for more time, and 2 vectorises loops too.
    """
    llvm: Any = import_module("llvmlite.binding")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for declared, name in (c_functions or {}).items():
        llvm.add_symbol(declared, ctypes.cast(ctypes.CDLL(None)[name], ctypes.c_void_p).value)
    processor, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_default_triple().create_target_machine(processor, features, opt=effort)
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    if effort > 1:
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
        passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    function = signature(engine.get_function_address("main"))
    # The code lasts only as long as its engine.
    function.engine = engine
    return function
