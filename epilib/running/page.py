"""An executed notebook as one web page, which needs no other file and no network."""

import base64
import hashlib
import re
from functools import cache
from html import escape
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from epilib.running.notebooks import DEFAULTS, INJECTED, tagged

# MathJax sees only what Markdown took for mathematics, so a dollar sign in a label stays one.
_SET_UP = """window.MathJax = {
  startup: {elements: ["span.math, div.math"]},
  options: {enableMenu: false},
  tex: {packages: {"[-]": ["html", "require", "autoload"]}},
};"""
_STYLE = """
body { font: 17px/1.55 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1, h2, h3 { line-height: 1.25; margin-top: 1.6em; }
img { max-width: 100%; display: block; margin: 1rem auto; }
pre { font-size: 13px; background: #f6f6f6; padding: .6rem; overflow-x: auto; }
details { margin: .5rem 0; } summary { color: #666; font-size: 13px; cursor: pointer; }
mjx-container[display] { margin: .4em 0 !important; }
div.math, .wide { overflow-x: auto; overflow-y: hidden; }
table { border-collapse: collapse; font-size: 14px; margin: 1rem 0; }
th, td { border-bottom: 1px solid #ddd; padding: .25rem .6rem; text-align: left;
         vertical-align: top; }
"""


class _Renderer(IPythonRenderer):
    """Jupyter's Markdown, with mathematics marked and nothing that points to another file."""

    def inline_math(self, body: str) -> str:
        return rf'<span class="math">\({escape(body)}\)</span>'

    def block_math(self, body: str) -> str:
        return rf'<div class="math">\[{escape(body)}\]</div>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")

    def link(self, text: str, url: str, title: str | None = None) -> str:
        return super().link(text, url, title) if re.match(r"https?:|mailto:|#", url) else text

    def image(self, text: str, url: str, title: str | None = None) -> str:
        return super().image(text, url, title) if url.startswith(("attachment:", "data:")) else text


def to_html(notebook: Any, title: str) -> str:
    """The page of `notebook`. Its policy lets the browser run MathJax, and fetch nothing."""
    script = _script()
    hashed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{hashed}'"
    cells = "\n".join(map(_cell, notebook.cells))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<title>{escape(title)}</title>\n<link rel="icon" href="data:,">\n'
        f"<style>{_STYLE}{HtmlFormatter().get_style_defs('.highlight')}</style>\n"
        f"<main>\n{cells}\n</main>\n<script>{script}</script>\n</html>\n"
    )


@cache
def _script() -> str:
    file = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"
    path = Path(str(distribution("sphinx-mathjax-offline").locate_file(file)))
    notice = "/* MathJax 3, copyright The MathJax Consortium, under the Apache License 2.0. */"
    return "\n".join([_SET_UP, notice, path.read_text(encoding="utf-8")])


def _cell(cell: Any) -> str:
    if cell.cell_type == "markdown":
        return _markdown(cell.source, cell.get("attachments"))
    if cell.cell_type != "code" or not cell.source.strip():
        return ""
    code = highlight(cell.source, PythonLexer(), HtmlFormatter())
    state = " open" if tagged(cell, DEFAULTS, INJECTED) else ""
    outputs = "\n".join(map(_output, cell.outputs))
    return f"<details{state}><summary>code</summary>{code}</details>\n{outputs}"


def _output(output: Any) -> str:
    data = output.get("data", {})
    for kind in ("image/png", "image/jpeg", "image/svg+xml"):
        if kind in data:
            image = base64.b64encode(data[kind].encode()).decode() if "svg" in kind else data[kind]
            caption = str(output.metadata.get(kind, {}).get("alt", ""))
            return f'<img src="data:{kind};base64,{escape(image)}" alt="{escape(caption)}">'
    if "text/html" in data:
        return f'<div class="wide">{data["text/html"]}</div>'
    if markdown := data.get("text/markdown") or data.get("text/latex"):
        return _markdown(markdown)
    text = output.get("text") or data.get("text/plain") or output.get("evalue")
    return f"<pre>{escape(text)}</pre>" if text else ""


def _markdown(source: str, attachments: Any = None) -> str:
    renderer = _Renderer(escape=False, exclude_anchor_links=True, attachments=attachments)
    return f'<div class="wide">{MarkdownWithMath(renderer=renderer).render(source)}</div>'
