"""Names, formulas and tables for the eye: in LaTeX, HTML and Markdown.

A name is a symbol if it starts with one letter or a Greek letter's name: `beta_hv`, `I2`, `muH`,
`S_star`. Any other name is a word, and stays as its author wrote it.
"""

import html
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp
from sympy.printing.latex import LatexPrinter

if TYPE_CHECKING:
    import pandas as pd

    from epilib.models.system import System

MAX_EQUATIONS = 50
_LINE = 60  # symbols in a line of mathematics
_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
# The other capitals look like Latin ones, and LaTeX has no command for them.
_GREEK |= {name.title(): low.upper() for name, low in _GREEK.items() if low in "γδθλξπσυφψω"}
COMMANDS = {letter: f"\\{name}" for name, letter in _GREEK.items()}
_GREEK |= {"lam": "λ", "Lam": "Λ", "eps": "ε"}
_MARKS = {"_star": "*", "_prime": "′"}


class _Parts(NamedTuple):
    head: str
    subscripts: list[str]
    mark: str


class _Printer(LatexPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        """A sum opens with a positive term, if it has one."""
        terms = super()._as_ordered_terms(expr, order)
        first = next((each for each in terms if not each.could_extract_minus_sign()), terms[0])
        return [first, *(each for each in terms if each is not first)]


def is_symbol(name: object) -> bool:
    """Whether `name` reads as a mathematical symbol, and not as a word or as other text."""
    parts = _parts(str(name))
    return parts is not None and len(parts.head) == 1


def latex(expression: Any, compartments: Sequence[str] = ()) -> str:
    r"""A name or a SymPy formula as LaTeX, which both MathJax and Matplotlib can set.

    Parameters
    ----------
    expression : str or SymPy expression
        `lam` becomes lambda, `beta_hv` has a subscript, and `S_star` a star.
    compartments : sequence of str, optional
        The names that come last in a product, in order. By default, capitals do.

    Returns
    -------
    str
        The LaTeX, without dollar signs.

    Examples
    --------
    >>> model = epilib.load_model("sir")
    >>> print(epilib.report.latex("beta_hv"))
    \beta_{hv}
    >>> formula = epilib.report.latex(model.equations["R"], model.compartments)
    """
    if isinstance(expression, str):
        return _latex_name(expression)

    def rank(symbol: sp.Symbol) -> tuple[int, str]:
        order = list(compartments or "SEIR")
        if symbol.name in order:
            return order.index(symbol.name), ""
        return (len(order) if symbol.name[0].isupper() and not compartments else -1), symbol.name

    symbols = sorted(getattr(expression, "free_symbols", ()), key=rank)
    # SymPy prints in alphabetical order, so it gets stand-ins that sort as we want.
    stand_ins = {each: sp.Symbol(f"s{i:05}") for i, each in enumerate(symbols)}
    names = {stand_in: _latex_name(each.name) for each, stand_in in stand_ins.items()}
    renamed = expression.xreplace(stand_ins) if symbols else expression
    return _Printer({"symbol_names": names, "mul_symbol": r"\,"}).doprint(renamed)


def variables(system: "System") -> list[str]:
    """The names that follow the parameters in a product: compartments, and what moves with them."""
    names = list(system.compartments)
    for name, formula in system.definitions:
        if any(symbol.name in names for symbol in formula.free_symbols):
            names.append(name)
    return names


def _with_definitions(system: "System", formula: sp.Expr, but: str) -> sp.Expr:
    """A derived `formula` with the system's definitions, `but` one, back under their names."""
    for name, written_out in reversed(system.definitions):
        if name != but and not written_out.is_Atom:
            formula = formula.xreplace({written_out: sp.Symbol(name)})
    return formula


def _sign_outside(term: sp.Expr) -> sp.Expr:
    """-I*(a + b) for I*(-a - b), which is how SymPy stores it."""
    factors = list(sp.Mul.make_args(term))
    for k, factor in enumerate(factors):
        if factor.is_Add and all(each.as_coeff_Mul()[0] < 0 for each in factor.args):
            return sp.Mul(-1, *factors[:k], -factor, *factors[k + 1 :])
    return term


def aligned(system: "System", formulas: Mapping[str, sp.Expr], left: str = "{}") -> str:
    """Display mathematics, between `$$`: each name, set into `left`, equals its formula.

    The system's definitions appear by name, and a long sum runs over several lines.
    """
    last = variables(system)
    lines = []
    for name, formula in list(formulas.items())[:MAX_EQUATIONS]:
        short = _with_definitions(system, formula, but=name)
        terms = [latex(_sign_outside(term), last) for term in sp.Add.make_args(short)]
        terms.sort(key=lambda term: (term.startswith("-"), term))
        right, width = terms[0], _width(terms[0])
        for term in terms[1:]:
            width += _width(term)
            if width > _LINE:
                right, width = right + " \\\\\n&\\quad", _width(term)
            right += f" {term}" if term.startswith("-") else f" + {term}"
        lines.append(f"{left.replace('{}', latex(name))} &= {right}")
    if len(formulas) > MAX_EQUATIONS:
        lines.append(rf"&\text{{and {len(formulas) - MAX_EQUATIONS} more}}")
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}\n$$"


def plain(text: object) -> str:
    """Any text as Markdown or HTML that shows exactly those characters.

    Parameters
    ----------
    text : object
        Typically a name or a title from a user's file.

    Returns
    -------
    str
        One line, in which nothing is read as markup.

    Examples
    --------
    >>> epilib.report.plain("a*b")
    'a&#42;b'
    """
    line = " ".join(str(text).split())
    return re.sub(r"[\\`*_\[\]<>&$|~#{}!:@]", lambda found: f"&#{ord(found[0])};", line)


def html_name(name: object) -> str:
    """A name as HTML, or as Markdown: a symbol is typeset, and other text stays text."""
    parts = _parts(str(name))
    if parts is None or len(parts.head) > 1:
        return plain(name)
    subscript = f"<sub>{','.join(parts.subscripts)}</sub>" if parts.subscripts else ""
    return f"<i>{parts.head}</i>{subscript}{plain(parts.mark)}"


def as_text(table: "pd.DataFrame", digits: int = 6) -> "pd.DataFrame":
    """`table` with each cell as text, and numbers to `digits` significant digits."""

    def cell(value: Any) -> str:
        if isinstance(value, float | complex):
            return "" if math.isnan(abs(value)) else f"{value:z.{digits}g}"
        return "" if value is None else str(value)

    cells = table.map(cell)
    return cells.rename(index=cell) if cells.index.nlevels == 1 else cells


def html_table(
    table: "pd.DataFrame", digits: int = 6, index: bool = True, names: Sequence[str] = ()
) -> str:
    """The whole of `table` as one line of HTML, which Markdown accepts too.

    Headings and cells that are among `names` are typeset. All other text stays text.
    """
    import pandas as pd

    with pd.option_context("display.max_colwidth", None):
        page = as_text(table, digits).to_html(
            index=index, border=0, classes="tex2jax_ignore mathjax_ignore"
        )
    typeset = {html.escape(name, quote=False): html_name(name) for name in names}
    page = re.sub(r"\n\s*", "", page)
    return re.sub(r"(?<=>)[^<>]+(?=</t[hd]>)", lambda cell: typeset.get(cell[0], cell[0]), page)


def _parts(name: str) -> _Parts | None:
    """A name's head, subscripts and mark, with Greek letters for their names, if it has them."""
    found = re.fullmatch(r"([^\W\d_]+)([^\W_]*)((?:_[^\W_]+)*?)(_star|_prime|)", name)
    if not found:
        return None
    head, digits, rest, mark = found.groups()
    subscripts = [digits, *rest.split("_")]
    for spelt in sorted(_GREEK, key=len, reverse=True):
        tail = head.removeprefix(spelt)
        # muH and betav have a subscript, but pin and lamp are words.
        if tail != head and (tail.isupper() or len(tail) <= (len(spelt) > 3)):
            head, subscripts[0] = _GREEK[spelt], tail + digits
            break
    return _Parts(head, [_GREEK.get(s, s) for s in subscripts if s], _MARKS.get(mark, ""))


def _latex_name(name: str) -> str:
    parts = _parts(name)
    if parts is None:
        return r"\mathrm{" + re.sub(r"\W", "", name).replace("_", r"\_") + "}"
    head, subscripts, mark = parts
    typeset = COMMANDS.get(head, head) if len(head) == 1 else rf"\mathit{{{head}}}"
    if subscripts:
        words = [rf"\mathrm{{{s}}}" if len(s) > 2 else COMMANDS.get(s, s) for s in subscripts]
        typeset += f"_{{{','.join(words)}}}"
    return {"*": f"{{{typeset}^{{*}}}}", "′": f"{{{typeset}'}}", "": typeset}[mark]


def _width(formula: str) -> int:
    """Roughly how many symbols wide a piece of LaTeX is, with its sign."""
    bare = re.sub(r"\\(,|left|right|math..|frac)|[{}_^ ]", "", formula)
    return 2 + len(re.sub(r"\\[A-Za-z]+", "x", bare))
