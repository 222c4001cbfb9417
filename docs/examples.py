"""Run the examples of a page of the manual. As a script, draw the pictures of python.md.

A page's `python` and `sh` blocks run in order in one empty folder. `<!-- file: NAME -->` before a
block saves it there, and `<!-- not run: REASON -->` exempts it.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"(?:<!-- (file|not run): ([^\n]*?) -->\s*)?^```(\w*)\n(.*?)^```", re.M | re.S)


def as_python(mark: str, name: str, language: str, body: str) -> str:
    if mark == "file":
        return f"__import__('pathlib').Path({name!r}).write_text({body!r}, encoding='utf-8')"
    if language == "python":
        return body
    commands = [shlex.split(line, comments=True) for line in body.replace("\\\n", " ").splitlines()]
    return "\n".join(f"__import__('subprocess').run({c!r}, check=True)" for c in commands if c)


def examples(page: Path) -> list[str]:
    return [
        as_python(mark, name, language, body)
        for mark, name, language, body in BLOCK.findall(page.read_text(encoding="utf-8"))
        if mark == "file" or (not mark and language in ("python", "sh"))
    ]


def run_examples(page: Path, folder: Path) -> "subprocess.CompletedProcess[str]":
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "-X", "utf8", "-c", "\n".join(examples(page))],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        encoding="utf-8",
        timeout=900,
        check=False,
    )


if __name__ == "__main__":
    docs = Path(__file__).resolve().parent
    with tempfile.TemporaryDirectory() as scratch:
        if (done := run_examples(docs / "python.md", Path(scratch))).returncode:
            sys.exit(done.stderr)
        for picture in Path(scratch).glob("*.png"):
            shutil.copy(picture, docs / "pictures")
