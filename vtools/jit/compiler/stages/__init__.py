"""One function through numba's inner stages, from its bytecode to LLVM.

numba promises nothing about these stages, so only this package imports from `numba.core`.
tests/jit/test_stages.py lists what it relies on, and names what a new release has changed.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import compiler, funcdesc, postproc, ssa, targetconfig, typed_passes

from vtools.jit.compiler.stages.adapters import Lowering, Target, Typing
from vtools.jit.compiler.stages.pruning import prune_branches


@functools.cache
def _contexts() -> tuple[Typing, Target]:
    typing = Typing()
    target = Target(typing)
    target.refresh()
    typing.refresh()
    return typing, target


class Translator:
    """Lowers functions into a `Program`, which types and emits their operations."""

    def __init__(self, program: Any) -> None:
        self._program = program
        self._typing, self._target = _contexts()
        self._typing.program = program

    def machine_type(self, kind: Any) -> ir.Type:
        return self._target.get_value_type(kind)

    def cast(self, b: ir.IRBuilder, value: ir.Value, source: Any, target: Any) -> ir.Value:
        return self._target.cast(b, value, source, target)

    def translate(
        self, function: Callable[..., Any], kinds: tuple[Any, ...], declared: Any, name: str
    ) -> tuple[ir.Function, Any]:
        """Return `function` for these types of argument, and its result's type."""
        with targetconfig.ConfigStack().enter(compiler.Flags()):
            code = compiler.run_frontend(function)
            prune_branches(code, kinds)
            code = ssa.reconstruct_ssa(code)
            typemap, result, calltypes, _ = typed_passes.type_inference_stage(
                self._typing, self._target, code, kinds, declared
            )
            code = typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
            postproc.PostProcessor(code).run()
            description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
                code,
                typemap,
                result,
                calltypes,
                self._target.mangler,
                inline=False,
                noalias=False,
                abi_tags=(),
            )
            description.mangled_name = self._program.module.get_unique_name(name)
            lowering = Lowering(self._target, self._program, description, code)
            lowering.lower()
        return lowering.function, result
