"""Write the pages that follow from the claims: errata.md and coverage.md."""

import re
import tomllib
from pathlib import Path
from typing import Any

from epilib.files import ROOT, write_whole
from epilib.tally import collect

NOTICE = "<!-- Written by docs/generate.py from the claims. Do not edit. -->\n"


def text(words: str) -> str:
    """Plain text as Markdown, escaped so that the source stays readable too."""
    return re.sub(r"([\\`*_\[\]<$|])", r"\\\1", " ".join(words.split()))


def capital(words: str) -> str:
    return words[0].upper() + words[1:]


def link(notebook: str) -> str:
    return f"[{notebook}](../notebooks/{notebook}.ipynb)"


def entry(claim: Any) -> str:
    title = capital(f"{claim.work}, {claim.where}" if claim.rank else claim.where)
    literal = (lambda words: f"`{words}`") if claim.method == "symbolic" else text
    fields = {
        "Printed": literal(claim.printed),
        "Computed": f"{literal(claim.computed)} ({text(claim.method)})",
        "Correction": text(claim.correction),
        "Evidence": f"{text(claim.evidence)} See {link(claim.notebook)}, claim `{claim.id}`.",
        "Effect": text(claim.effect),
    }
    lines = "".join(f"- **{name}:** {value}\n" for name, value in fields.items() if value)
    return f"### {text(title)}\n\n{text(claim.statement)}\n\n{lines}"


def errata() -> str:
    claims = collect()
    wrong = claims[claims.verdict == "erratum"]
    open_ones = claims[claims.verdict == "unexplained"]
    others = wrong[wrong["rank"] == ""].sort_values(
        "work", key=lambda work: work == "thesis", kind="stable"
    )
    sections = {
        "The three that matter most": wrong[wrong["rank"] != ""].sort_values("rank"),
        **{f"Other errata: {work}": rows for work, rows in others.groupby("work", sort=False)},
        "Unexplained": open_ones,
    }
    parts = [
        f"{NOTICE}\n# Errata\n\n"
        f"Of {len(claims)} printed claims, {len(claims) - len(wrong) - len(open_ones)} are "
        f"reproduced, {len(wrong)} are errata, and {len(open_ones)} disagree for a reason that we "
        f"did not find. {link('00_overview')} cites the works and explains the verdicts.\n\n"
        "We worked from transcriptions, so a slip of one symbol may be the transcriber's. "
        "Check the original before you cite one.\n"
    ]
    for title, rows in sections.items():
        parts += [f"## {title}\n", *map(entry, rows.itertuples())] if len(rows) else []
    return "\n".join(parts)


def coverage() -> str:
    works: dict[str, list[str]] = {}
    for path in sorted((ROOT / "data" / "claims").glob("*.toml")):
        content = tomllib.loads(path.read_text(encoding="utf-8"))
        for item, files in content.get("coverage", {}).items():
            links = ", ".join(f"[{name}](../figures/{name})" for name in files)
            works.setdefault(content["work"], []).append(
                f"| {item} | {link(path.stem)} | {links} |\n"
            )
    head = "| in the work | notebook | files |\n| --- | --- | --- |\n"
    tables = (f"## {capital(work)}\n\n{head}{''.join(rows)}" for work, rows in works.items())
    return (
        f"{NOTICE}\n# Coverage\n\n"
        "Where each figure and table of the works is rebuilt. Beside each PNG, `figures/` has a "
        "PDF and a CSV of the numbers plotted. The TB paper has no figures or tables.\n\n"
        + "\n".join(tables)
    )


PAGES = {"errata.md": errata, "coverage.md": coverage}

if __name__ == "__main__":
    for name, page in PAGES.items():
        write_whole(Path(__file__).with_name(name), page())
