"""What users type for a parameter, on the command line or in a YAML file.

Everything is read as text. YAML's own guesses (`1e-3` is text, `NO` is false) are never used: a
value gets its type later, from the parameter that it is for.
"""

from pathlib import Path
from typing import Any

import yaml

from epilib.errors import InputError, shorten
from epilib.files import decode, read_bytes

_DEEPEST = 10


def read_file(path: Path) -> dict[str, Any]:
    """The `name: value` lines of a YAML file."""
    text = decode(read_bytes(path, "parameter file", 1))
    try:
        content = parse(text.replace("\N{NO-BREAK SPACE}", " ").replace("\t", "  "))
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    if not (text.strip() and isinstance(content, dict)):
        raise InputError(
            f"{path}: expected lines such as `beta: 0.3`, with a space after the colon."
        )
    return content


def parse(text: str) -> Any:
    """YAML as nested lists and dictionaries of text."""
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or getattr(error, "reason", "nested too deeply")
        raise InputError(
            f"line {mark.line + 1 if mark else 1}: {cause}. Write `name: value`, one to a line."
        ) from None
    return {} if root is None else _content(root, set(), 0)


def _content(node: Any, seen: set[int], depth: int) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return node.value
    if id(node) in seen or depth > _DEEPEST:
        raise InputError(
            f"line {node.start_mark.line + 1}: a list or table may not be reused through an "
            f"alias, or nested more than {_DEEPEST} deep. Write it out."
        )
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        return [_content(each, seen, depth + 1) for each in node.value]
    table: dict[str, Any] = {}
    for key, value in node.value:
        line = f"line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{line}: a name must be plain text.")
        if key.value in table:
            raise InputError(f"{line}: {shorten(key.value)} is given twice. Keep one.")
        table[key.value] = _content(value, seen, depth + 1)
    return table
