"""Made-up stocks, and running the command line in this process."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

from sealjax.cli import main

ROOT = Path(__file__).parent.parent
LOCAL_REFERENCE = ROOT / "tests" / "reference"
LOCAL_ADMB = LOCAL_REFERENCE / "admb"
SOLVERS = ("quasi-newton", "least-squares")

CATCHES = [(year, 9000 + 170 * (year % 11), 2500 + 90 * (year % 7)) for year in range(1980, 2020)]
SURVEYS = [
    (1990, 61000, 0.15),
    (2000, 68000, 0.12),
    (2000, 74000, 0.2),
    (2010, 77000, 0.1),
    (2018, 90500, 0.125),
]


def csv_text(header, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header, *rows])


STOCK_FILES = {
    "stock": """format = 1
name = "made-up"
start.K = 300_000
priors.K = { mean = 400_000, sd = 400_000 }
priors.M = { mean = 0.11, sd = 0.05 }
priors.M0 = { mean = 0.33, sd = 0.05 }
""",
    "catches": csv_text(["year", "pups", "one_plus"], CATCHES),
    "surveys": csv_text(["year", "pups", "cv"], SURVEYS),
    "fecundity": "year,fecundity,se\n1990,0.9,0.03\n2000,0.8,0.04\n2012,0.76,0.05\n",
    "maturity": "age,1985-1990,2010\n3,0.2,0.1\n4,0.6,0.4\n5,0.9,0.8\n6+,1,1\n",
}


def write_stock(folder, **replaced):
    folder.mkdir(exist_ok=True)
    for name, content in {**STOCK_FILES, **replaced}.items():
        path = folder / ("stock.toml" if name == "stock" else f"{name}.csv")
        if content is None:
            path.unlink(missing_ok=True)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


def run_command(capsys, *words):
    capsys.readouterr()
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return Ran(stop.value.code or 0, *capsys.readouterr())
