"""Compare sealjax with every ADMB case, and write the table in docs/validation.md."""

import math
import os
import re
import sys
from pathlib import Path

import sealjax
from sealjax.io.files import write_atomically

CHECKOUT = Path(__file__).resolve().parent.parent
PAGE = CHECKOUT / "docs" / "validation.md"
COLUMNS = {
    "Objective": ("wgharp.par", "objective"),
    "Estimates": ("wgharp.par", "estimates"),
    "`.std` values": ("wgharp.std", "values"),
    "SDs": ("wgharp.std", "SDs"),
    "Correlations": ("wgharp.cor", "correlations"),
    "`.rep`": ("wgharp.rep", "values"),
}


def cases(roots: list[Path]) -> dict[str, tuple[Path, Path]]:
    """Return the input folder and the output folder of each case under `roots`, by its name."""

    def having(name: str) -> dict[str, Path]:
        return {path.parent.name: path.parent for root in roots for path in root.glob(f"*/{name}")}

    inputs, outputs = having("wgharp.cat"), having("wgharp.par")
    return {name: (inputs[name], outputs[name]) for name in sorted(outputs)}


def row(name: str, inputs: Path, outputs: Path) -> list[str]:
    """Compare the case `name` in the folders `inputs` and `outputs`, and return its table row."""
    result = sealjax.compare(inputs, outputs).to_dict()
    groups = {(group["file"], group["kind"]): group for group in result["summary"]}
    sizes = (groups.get(key, {}).get("largest_difference", math.nan) for key in COLUMNS.values())
    counts = (sum(group[key] for group in groups.values()) for key in ("compared", "exempt"))
    return [
        f"`{name}`",
        *(f"{count:,}" for count in counts),
        *(
            "-" if size is None or math.isnan(size) else f"{size:.0e}".removesuffix("e+00")
            for size in sizes
        ),
        "agrees" if result["agrees"] else "**differs**",
    ]


def main() -> None:
    """Print the table, and write it to the manual if every case is present."""
    shared = Path(os.environ.get("SEALJAX_REFERENCE", CHECKOUT.parent / "shared"))
    complete = (shared / "reference" / "admb").is_dir()
    roots = [CHECKOUT / "tests/reference/admb", shared / "reference/admb", shared / "wgharp/admb"]
    rows = [row(name, *folders) for name, folders in cases(roots).items()]
    header = ["Case", "Checks", "Exempt", *COLUMNS, "Result"]
    table = "".join(
        f"| {' | '.join(cells)} |\n" for cells in (header, ["---"] * len(header), *rows)
    )
    print(table, end="")
    if complete:
        marked = re.compile(r"(?<=<!-- parity -->\n).*(?=<!-- /parity -->)", re.DOTALL)
        write_atomically(PAGE, marked.sub(table, PAGE.read_text(encoding="utf-8")))
    else:
        print("Without the group's cases (SEALJAX_REFERENCE), the page is left.", file=sys.stderr)
    sys.exit(any(cells[-1] != "agrees" for cells in rows))


if __name__ == "__main__":
    main()
