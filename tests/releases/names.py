"""The Python names of a release. Run in a checkout of one, it prints them: `python names.py > 5cfb8c6-names.txt`.

A line is a module, or `module:name`, with a class's attribute after a dot. What can be called has its arguments.
"""

import ast
import inspect
import pkgutil
import sys
from pathlib import Path


def arguments(thing):
    """Each name, with `=` if it has a default, and after `*` if it must be named. None if they cannot be read."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    named = (each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty) for each in named
    ]


def look_up(name):
    """What a line names. A field, which only instances have, is None."""
    module, _, qualified = name.partition(":")
    thing = pkgutil.resolve_name(f"{module}:")
    for part in filter(None, qualified.split(".")):
        is_field = inspect.isclass(thing) and any(part in inspect.get_annotations(base) for base in thing.__mro__)
        thing = None if is_field else getattr(thing, part)
    return thing


def _bound(statements):
    """Pairs of a name, and whether it is a function or a class."""
    for statement in statements:
        match statement:
            case ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name):
                yield name, True
            case ast.ClassDef(name=name, body=body):
                yield name, True
                yield from ((f"{name}.{inner}", is_callable) for inner, is_callable in _bound(body))
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
                stored = (node for node in ast.walk(target) if isinstance(getattr(node, "ctx", None), ast.Store))
                yield from ((node.id, False) for node in stored if isinstance(node, ast.Name))
            case ast.ImportFrom(names=aliases):
                yield from ((alias.name, False) for alias in aliases if alias.asname == alias.name)


if __name__ == "__main__":
    sys.path.insert(0, "")
    for path in sorted(path for package in ("lagcast", "app", "workers") for path in Path(package).rglob("*.py")):
        print(module := ".".join(path.with_suffix("").parts).removesuffix(".__init__"))
        for name, is_callable in dict(_bound(ast.parse(path.read_text()).body)).items():
            if not any(part.startswith("_") for part in name.split(".")):
                taken = arguments(look_up(f"{module}:{name}")) if is_callable else None
                print(f"{module}:{name}" + ("" if taken is None else f"({' '.join(taken)})"))
