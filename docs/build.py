"""Build the book from the README, the docs and the executed notebooks: `make site`.

The sources keep the layout of the repository, so that the same links work in both.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

import epilib

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
FENCE = "```"
#: The classes that public functions return, and the members to show; all, where none is named.
RETURNED = {
    "models.model.Model": (
        "compartments, parameters, initial, equations, with_parameters, with_initial"
    ),
    "methods.threshold.r0.Reproduction": "",
    "methods.branches.bifurcations.Diagram": "",
    "methods.fitting.fit.Fit": "",
}


def copy_notebook(path: Path, source: Path) -> str:
    """Copy a notebook with its code folded, and return its part of the gallery."""
    notebook = nbformat.read(path, as_version=4)
    cards = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":  # Jupyter's anchors keep their capitals, and MyST's do not
            cell.source = re.sub(r"\]\(#[\w-]+\)", lambda link: link[0].lower(), cell.source)
        tags = cell.metadata.setdefault("tags", [])
        if cell.cell_type == "code" and "parameters" not in tags:
            tags.append("hide-input")
        for output in cell.get("outputs", []):
            if name := output.get("metadata", {}).get("epilib_figure"):
                caption = output.metadata["image/png"]["alt"]
                cell.metadata["mystnb"] = {"image": {"alt": caption}}
                cards.append(card(name, caption, path.name))
    notebook.cells[0].source = notebook.cells[0].source.replace("# ", f"# {path.stem[:2]} · ", 1)
    nbformat.write(notebook, source / "notebooks" / path.name)
    title = notebook.cells[0].source.splitlines()[0]
    return f"#{title}\n\n{''.join(cards)}" if cards else ""


def card(name: str, caption: str, notebook: str) -> str:
    caption = re.sub(r"([\\`*_\[\]<$])", r"\\\1", caption)
    return (
        f"{FENCE}{{container}} card\n![{caption}](figures/{name}.png)\n\n{caption}\n\n"
        f"[notebook](notebooks/{notebook}) · [data](figures/{name}.csv) · "
        f"[PDF](figures/{name}.pdf)\n{FENCE}\n\n"
    )


def reference() -> str:
    kinds = {"InputError": "exception", "ResultWarning": "exception"}
    entries = [f".. auto{kinds.get(name, 'function')}:: epilib.{name}\n" for name in epilib.__all__]
    classes = [
        f".. autoclass:: epilib.{name}()\n   :members: {members}\n"
        for name, members in RETURNED.items()
    ]
    return (
        "Python reference\n================\n\nFunctions\n---------\n\n"
        + "\n".join(entries)
        + "\nWhat they return\n----------------\n\n"
        + "\n".join(classes)
    )


def contents(readme: str, notebooks: list[Path]) -> str:
    """The navigation. The manual's pages come in the order of the README's table."""
    manual = re.findall(r"^\| \[.*?\]\((docs/[\w-]+)\.md\)", readme, re.MULTILINE)
    parts = {
        "Notebooks": [*(f"notebooks/{path.stem}" for path in notebooks), "gallery"],
        "Manual": [*manual, "data/README", "reference"],
    }
    return "".join(
        f"\n{FENCE}{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        + "\n".join(pages)
        + f"\n{FENCE}\n"
        for caption, pages in parts.items()
    )


def build(target: Path) -> int:
    """Build into `target`, which is replaced only if the build succeeds."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(folder, "source"), Path(folder, "html")
        for name in ("docs", "figures", "data"):
            shutil.copytree(ROOT / name, source / name)
        for name in ("LICENSE", "CITATION.cff"):
            shutil.copy(ROOT / name, source)
        (source / "notebooks").mkdir()
        notebooks = sorted((ROOT / "notebooks").glob("*.ipynb"))
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        pages = {
            "index.md": readme + contents(readme, notebooks),
            "gallery.md": "# Gallery\n\n" + "".join(copy_notebook(p, source) for p in notebooks),
            "reference.rst": reference(),
        }
        for name, page in pages.items():
            (source / name).write_text(page, encoding="utf-8")
        doctrees = ["-d", str(Path(folder, "doctrees"))]
        status = build_main(["-q", "-W", "-c", str(DOCS), *doctrees, str(source), str(built)])
        if status == 0:
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(built, target)
            print(f"Open {target / 'index.html'}")
        return status


if __name__ == "__main__":
    sys.exit(build(ROOT / "site"))
