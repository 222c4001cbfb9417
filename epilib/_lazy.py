"""Packages whose public names load on first use."""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path


def on_first_use(package: str) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package that imports under `if TYPE_CHECKING:`.

    Those imports are the one list of where each name lives, for editors and for Python alike.
    """
    module = sys.modules[package]

    @cache
    def homes() -> dict[str, str]:
        source = Path(str(module.__file__)).read_text(encoding="utf-8")
        imports = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.ImportFrom)]
        return {each.name: str(node.module) for node in imports for each in node.names}

    def load(name: str) -> object:
        if name not in module.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes()[name] == package:
            return import_module(f"{package}.{name}")
        return getattr(import_module(homes()[name]), name)

    return load, lambda: list(module.__all__)
