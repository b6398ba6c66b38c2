"""Small faults to plant in a module: one operator, comparison, constant or function changed in one place."""

import ast
import copy
from pathlib import Path
from typing import NamedTuple


def _both_ways(*pairs):
    return dict(pairs) | {second: first for first, second in pairs}


OPERATORS = _both_ways((ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd, ast.BitOr), (ast.And, ast.Or))
OPERATORS |= {ast.FloorDiv: ast.Mult, ast.Pow: ast.Mult, ast.Mod: ast.FloorDiv}
COMPARISONS = _both_ways(
    (ast.Lt, ast.LtE), (ast.Gt, ast.GtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot), (ast.In, ast.NotIn)
)
FUNCTIONS = _both_ways(
    ("min", "max"), ("minimum", "maximum"), ("fmin", "fmax"), ("any", "all"), ("sum", "mean"), ("floor", "ceil")
)
FUNCTIONS |= {"median": "mean", "abs": "asarray", "sqrt": "asarray"}


class Mutant(NamedTuple):
    path: Path
    original: ast.AST
    changed: ast.AST

    def __str__(self):
        before, after = (ast.unparse(node)[:90] for node in (self.original, self.changed))
        return f"{self.path}:{self.original.lineno}: {before}  ->  {after}"

    def planted_in(self, source):
        """The module's bytes with this fault."""
        lines, node = source.splitlines(keepends=True), self.original
        before = b"".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
        after = lines[node.end_lineno - 1][node.end_col_offset :] + b"".join(lines[node.end_lineno :])
        text = ast.unparse(self.changed)
        return before + (text if isinstance(node, ast.stmt) else f"({text})").encode() + after


def of(path, source):
    """Every mutant of the code inside functions. A module's constants are held by the pinned numbers."""
    return [Mutant(path, node, changed) for node in _computed(ast.parse(source)) for changed in _changes(node)]


def _computed(node, is_in_function=False):
    """Not annotations, messages or assertions, and not an `axis`, whose mutants only crash."""
    if isinstance(node, ast.Assert | ast.JoinedStr | ast.Raise) or getattr(node, "arg", None) == "axis":
        return
    if is_in_function:
        yield node
    if isinstance(node, ast.FunctionDef):
        children, is_in_function = node.body, True
    else:
        children = [child for child in ast.iter_child_nodes(node) if child is not getattr(node, "annotation", None)]
    for child in children:
        yield from _computed(child, is_in_function)


def _changes(node):
    def with_(original, **fields):
        changed = copy.copy(original)
        vars(changed).update(fields)
        return changed

    match node:
        case ast.BinOp(op=op) | ast.AugAssign(op=op) | ast.BoolOp(op=op) if type(op) in OPERATORS:
            yield with_(node, op=OPERATORS[type(op)]())
        case ast.Compare(ops=ops):
            for at, op in enumerate(ops):
                yield with_(node, ops=[*ops[:at], COMPARISONS[type(op)](), *ops[at + 1 :]])
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value)):
            yield ast.Constant(value + 1)
        case ast.Constant(value=float(value)):
            yield ast.Constant(2 * value or 1.0)
        case ast.Call(func=ast.Attribute(attr=name) as function) if name in FUNCTIONS:
            yield with_(node, func=with_(function, attr=FUNCTIONS[name]))
        case ast.Call(func=ast.Name(id="min" | "max" | "any" | "all" as name)):
            yield with_(node, func=ast.Name(FUNCTIONS[name]))
