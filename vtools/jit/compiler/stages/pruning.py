"""Dropping the branches that a module's constants rule out, before anything in them is typed."""

from typing import Any

from numba.core import ir, ir_utils, postproc, types


def prune_branches(code: Any, kinds: tuple[Any, ...]) -> None:
    """Settle each `if module.FLAG`, where the module is an argument and the flag a bool."""
    pruned = False
    for block in code.blocks.values():
        branch = block.terminator
        if isinstance(branch, ir.Branch) and isinstance(flag := _flag(code, branch, kinds), bool):
            block.body[-1] = ir.Jump(branch.truebr if flag else branch.falsebr, branch.loc)
            pruned = True
    if pruned:
        for label in ir_utils.compute_cfg_from_blocks(code.blocks).dead_nodes():
            del code.blocks[label]
        code._definitions = ir_utils.build_definitions(code.blocks)
        code._reset_analysis_variables()
        postproc.PostProcessor(code).run()


def _flag(code: Any, branch: Any, kinds: tuple[Any, ...]) -> object:
    def source(variable: Any) -> Any:
        return ir_utils.guard(ir_utils.get_definition, code, variable)

    truth = source(branch.cond)  # numba wraps every condition in a call of bool
    tested: Any = source(truth.args[0]) if getattr(truth, "op", None) == "call" else None
    owner = source(tested.value) if getattr(tested, "op", None) == "getattr" else None
    if isinstance(owner, ir.Arg) and isinstance(kinds[owner.index], types.Module):
        return getattr(kinds[owner.index].pymod, tested.attr)
    return None
