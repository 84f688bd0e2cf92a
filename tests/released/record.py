"""Print the documented API. Save that here at a release, and test_released.py holds later ones to it."""

import ast
import importlib
import inspect
import sys
from pathlib import Path

import typer
import yaml

from reweave.scripts.app import build_app

PACKAGES = ("models", "dataplane", "controller", "emulation", "emulation.kit")
"""Their exported names are pinned."""
DOCUMENTED = {
    "dataplane": "errors recovery",
    "emulation": "bare lab",
    "emulation.instruments": "capture crossing flows loads meter pcap probe replay trace",
    "emulation.kit": "testbed trace",
    "models": "bound errors failures network optimum paths plan planfile planner rebalance routing schemes topology",
}
"""By package, the modules whose parameters and class members are pinned too."""


def public_names(module):
    """What a module defines or exports, and not what it merely imports."""
    names = list(vars(module).get("__all__", ()))
    for statement in ast.parse(Path(module.__file__).read_bytes()).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            names += [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_") and hasattr(module, name)]


def parameters(function):
    """As in `source target= * seed=`: an optional parameter ends in `=`, and those after `*` are given by name."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            words.append(each.name + "=" * (each.default is not each.empty))
    return " ".join(words)


def signatures(module):
    """None stands for a member that is not a method."""
    for name in public_names(module):
        thing = getattr(module, name)
        defined_here = getattr(thing, "__module__", None) == module.__name__
        if not callable(thing) or not (defined_here or name in vars(module).get("__all__", ())):
            continue
        if not (inspect.isclass(thing) and (issubclass(thing, Exception) or hasattr(thing, "__members__"))):
            yield name, parameters(thing)
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and member not in getattr(thing, "_fields", ()):
                value = getattr(thing, member)
                yield f"{name}.{member}", parameters(value) if callable(value) else None


def main():
    documented = [f"{package}.{name}" for package, names in DOCUMENTED.items() for name in names.split()]
    by_path = {path: importlib.import_module(f"reweave.{path}") for path in (*PACKAGES, *documented)}
    commands = typer.main.get_command(build_app()).commands
    release = {
        "options": {
            name: " ".join(
                word for each in command.params for word in each.opts + each.secondary_opts if word[0] == "-"
            )
            for name, command in commands.items()
        },
        "names": {path: " ".join(public_names(module)) for path, module in by_path.items()},
        "signatures": {path: dict(signatures(module)) for path, module in by_path.items()},
    }
    yaml.safe_dump(release, sys.stdout, width=116, sort_keys=False)


if __name__ == "__main__":
    main()
