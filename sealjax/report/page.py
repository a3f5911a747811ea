"""A report as one HTML file, which needs no other file, script or network."""

from __future__ import annotations

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sealjax.display import printable
from sealjax.report.document import Document


def _cleaned(value: Any) -> Any:
    return printable(value) if type(value) is str and not value.isprintable() else value


def page(document: Document) -> str:
    """Return the report as HTML, with its figures embedded."""
    environment = Environment(
        loader=PackageLoader("sealjax.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_cleaned,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html").render(report=document)
