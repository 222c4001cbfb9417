"""Make stored.zip: files as version 0.1.0 stored them, and what its models meant.

Run it with that version: `PYTHONPATH=CHECKOUT_OF_0.1.0 python tests/released/store.py`.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import epilib
from epilib.files import ROOT

STEPPED = """\
format = 1
infected = ["I"]
initial = { S = 0.999, I = "1/1000" }
equations = { S = "gamma*I - tanh", I = "tanh - gamma*I" }
definitions = { tanh = "β*S*I*ln" }
incidence = { cases = "tanh" }
new_infections = { I = "tanh" }
[parameters]
gamma = "1/5"
ln = 1.1
"β" = { from = [0, 0.3, 90], values = [0.5, 0.1, 0.3] }
"""
VALUES = "# São Paulo\nmodel: models/sir.toml\nbeta: 6e-1\nnu: 1/7\nend_time: 0,5\n"
VALUES += "vary: beta\nvary_range: [0, 2]\n"


def meaning(path):
    model = epilib.load_model(path)
    return {
        "title": model.title,
        "compartments": list(model.compartments),
        "infected": list(model.infected),
        "parameters": list(model.parameters),
        "initial": dict(model.initial),
        "later": epilib.simulate(model, [0, 1]).iloc[-1].to_dict(),
    }


def store(folder):
    for models in (ROOT / "data" / "models", ROOT / "tests" / "models"):
        shutil.copytree(models, folder / "models", dirs_exist_ok=True)
    (folder / "models" / "stepped.toml").write_text(STEPPED, encoding="utf-8")
    for name in ("seire", "stepped"):
        model = epilib.load_model(folder / "models" / f"{name}.toml")
        epilib.write_sbml(model, folder / "models" / f"{name}.xml")
    meanings = {path.name: meaning(path) for path in sorted((folder / "models").iterdir())}
    (folder / "meanings.json").write_text(json.dumps(meanings, indent=1), encoding="utf-8")
    for encoding in ("utf-8", "utf-16", "cp1252"):
        (folder / f"{encoding}.yaml").write_text(VALUES, encoding=encoding)
    run = [sys.executable, "-m", "epilib", "run", "overview", "-p", "beta", "0.3"]
    subprocess.run(run, cwd=folder, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        store(Path(name))
        shutil.make_archive(str(Path(__file__).with_name("stored")), "zip", name)
