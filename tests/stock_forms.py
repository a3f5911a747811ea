"""The made-up stock's tables in the forms that people save, and in each kind of container."""

import numpy as np
import openpyxl
from helpers import CATCHES, STOCK_FILES, SURVEYS, write_stock

from sealjax.io.tables.table_rows import tables_of

Z = 1.959963984540054
TABLES = {
    "catches": [["year", "pups", "one_plus"], *map(list, CATCHES)],
    "surveys": [["year", "pups", "cv"], *map(list, SURVEYS)],
    "fecundity": [
        ["year", "fecundity", "se"],
        [1990, 0.9, 0.03],
        [2000, 0.8, 0.04],
        [2012, 0.76, 0.05],
    ],
    "maturity": [
        ["age", "1985-1990", "2010"],
        [3, 0.2, 0.1],
        [4, 0.6, 0.4],
        [5, 0.9, 0.8],
        [6, 1, 1],
    ],
}
PREGNANCY = [
    ["age", "rate", "sample_size"],
    [3, 0.2, 60],
    [4, 0.55, 87],
    [5, 0.8, 1118],
    [6, 0.85, 93],
]
SYNONYMS = {
    "year": "Season",
    "one_plus": "Adults (n)",
    "cv": "C.V.",
    "se": "Std. error",
    "fecundity": "F",
    "age": "Age (years)",
    "rate": "Pregnancy rate",
}


def numbers(stock):
    """All that the tables hold, however the surveys' uncertainty was given."""
    tables = tables_of(stock)
    tables["surveys"] = [[], *sorted([s.year, s.pups, s.sd] for s in stock.surveys)]
    rows = (row for name in sorted(tables) for row in tables[name][1:])
    cells = [float(str(cell).rstrip("+")) for row in rows for cell in row]
    return np.array([*cells, *stock.ogives.first_years, *stock.ogives.last_years])


def each_cell(change):
    return lambda rows: [rows[0], *([row[0], *map(change, row[1:])] for row in rows[1:])]


def spaced(space):
    return each_cell(lambda x: f"{x:,}".replace(",", space) if isinstance(x, int) else x)


# Changes to a table's cells.
LAYOUTS = {
    "plain": lambda rows: rows,
    "capitals": lambda rows: [[name.upper() for name in rows[0]], *rows[1:]],
    "synonyms": lambda rows: [[SYNONYMS.get(name, name) for name in rows[0]], *rows[1:]],
    "thousands": spaced(" "),
    "no-break thousands": spaced("\xa0"),
    "text with decimal commas": each_cell(lambda x: str(x).replace(".", ",")),
    "title and notes": lambda rows: [
        ["Ørjan's données for 2019"],
        [],
        *rows[:3],
        [],
        *rows[3:],
        [],
        ["Source: ICES", 2019],
    ],
    "unsorted": lambda rows: [rows[0], *rows[:0:-1]],
    "columns reversed": lambda rows: [row[::-1] for row in rows],
    "row numbers": lambda rows: [[at or "", *row] for at, row in enumerate(rows)],
    "a column of comments": lambda rows: [[*rows[0], "comment"], *([*r, "ok"] for r in rows[1:])],
    "sideways": lambda rows: [list(column) for column in zip(*rows, strict=True)],
}


def joined(rows, separator, end="\n", quote=True):
    def cell(value):
        return f'"{value}"' if quote and separator in str(value) else str(value)

    return "".join(separator.join(map(cell, row)) + end for row in rows)


def european(rows):
    swapped = [[str(x).replace(".", ",") if isinstance(x, float) else x for x in r] for r in rows]
    return joined(swapped, ";", "\r\n")


# Ways to put cells in a text file.
SAVES = {
    "csv": lambda rows: joined(rows, ",").encode(),
    "bom": lambda rows: joined(rows, ",", "\r\n").encode("utf-8-sig"),
    "unicode text": lambda rows: joined(rows, "\t", "\r\n").encode("utf-16"),
    "european": lambda rows: european(rows).encode("cp1252"),
    "old mac": lambda rows: joined(rows, "\t", "\r").rstrip().encode(),
}


def native(folder, tables, save=SAVES["csv"]):
    absent = dict.fromkeys(STOCK_FILES.keys() - {"stock"})
    return write_stock(folder, **absent | {name: save(rows) for name, rows in tables.items()})


def workbook(path, tables):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        sheet = book.create_sheet(name.title())
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def group_folder(folder, kind, tables, save=SAVES["old mac"]):
    """An ADMB or rSPAMM folder with these catches, surveys and fecundity."""
    ogives = [["Age", "P1", "P2"], [1, 0, 0], [2, 0, 0], *TABLES["maturity"][1:]]
    priors = [[400000, 400000], [0.11, 0.05], [0.33, 0.05]]
    files = {"wgharp.ogi": ogives, "wgharp.ogp": [["Pstart", "Pstop"], [1985, 1990], [2010, 2010]]}
    if kind == "admb":
        files |= {
            "wgharp.cat": [[len(CATCHES)], *tables["catches"]],
            "wgharp.est": [[len(SURVEYS)], *tables["surveys"]],
            "wgharp.fdt": tables["fecundity"],
            "wgharp.pri": priors,
            "wgharp.dat": [[6], [1, 1000, 100000000], [1, 0.01, 0.5], [1, 0.02, 0.8]],
        }
    else:
        files |= {
            "catch_data.dat": tables["catches"],
            "pup_production.dat": tables["surveys"],
            "fecundity.dat": tables["fecundity"],
            "priors.dat": priors,
        }
    folder.mkdir(exist_ok=True)
    for name, rows in files.items():
        (folder / name).write_bytes(save(rows))
    return folder


CONTAINERS = {
    "native": lambda place, tables: native(place / "native", tables),
    "workbook": lambda place, tables: workbook(place / "stock.xlsx", tables),
    "admb": lambda place, tables: group_folder(place / "admb", "admb", tables),
    "rspamm": lambda place, tables: group_folder(place / "rspamm", "rspamm", tables),
}
