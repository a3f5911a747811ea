"""Everything that users can reach documents its arguments and its result, in numpydoc style."""

import ast
import inspect
import re
from collections import defaultdict
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

import sealjax
from sealjax.display import Displayed

NAMESPACES = ("sealjax", "sealjax.classic", "sealjax.modelling", "sealjax.papers")


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("sealjax.")


def exported():
    for namespace in map(import_module, NAMESPACES):
        yield from (getattr(namespace, name) for name in namespace.__all__)


def subclasses(base):
    for child in base.__subclasses__():
        yield child
        yield from subclasses(child)


def public_members(cls):
    """Yield the class's public methods and properties, with those that it inherits."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        if not name.startswith("_"):
            yield member.__func__ if isinstance(member, classmethod | staticmethod) else member


def function_of(member):
    if isinstance(member, property):
        return member.fget
    return member.func if isinstance(member, cached_property) else member


def full_name(thing):
    return f"{thing.__module__}.{thing.__qualname__}"


# Users get results from functions. These are the only classes that they call themselves.
CALLED_CLASSES = [
    getattr(sealjax.modelling, name)
    for name in ("Objective", "Parameter", "AR1", "GMRF", "Separable", "Tweedie")
]
CLASSES = [c for c in (*exported(), *subclasses(Displayed)) if inspect.isclass(c) and is_ours(c)]
MEMBERS = [m for cls in CLASSES for m in public_members(cls) if is_ours(function_of(m))]
FUNCTIONS = [f for f in (*exported(), *MEMBERS) if inspect.isfunction(f)]
PROPERTIES = [function_of(m) for m in MEMBERS if isinstance(m, property | cached_property)]


def sections(docstring):
    """Return the text under each numpydoc heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(docstring), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described_names(section):
    """Return the names of a section's entries, leaving out any that has no description."""
    headings = re.findall(r"^(\S[^:\n]*).*\n +\S", section, flags=re.MULTILINE)
    return {name.strip(" *\\") for heading in headings for name in heading.split(",")}


def problems(function):
    """Yield each way in which a docstring disagrees with its function's signature."""
    found, signature = sections(function.__doc__ or ""), inspect.signature(function)
    arguments = set(signature.parameters) - {"self", "cls"}
    described = described_names(found.get("Parameters", ""))
    yield from (f"{name} is not described" for name in sorted(arguments - described))
    yield from (f"{name} is not an argument" for name in sorted(described - arguments))
    returns = inspect.isfunction(function) and signature.return_annotation not in (None, "None")
    if returns and not found.keys() & {"Returns", "Yields"}:
        yield "the result is not described"


def test_the_walk_reaches_functions_methods_and_properties():
    methods = {sealjax.Fit.refit, sealjax.Bootstrap.to_dict, sealjax.classic.AgeFit.over_mortality}
    assert {sealjax.fit, sealjax.classic.leslie, sealjax.modelling.seal_model} <= set(FUNCTIONS)
    assert methods <= set(FUNCTIONS)
    assert sealjax.Fit.converged.fget in PROPERTIES


def test_a_wrong_docstring_is_found():
    def scaled(x, factor, *more, offset=0) -> float:
        """Scale a number.

        Parameters
        ----------
        x, *more : float
            The numbers.
        size : float
            The factor's former name.
        offset : float
        """

    assert list(problems(scaled)) == [
        "factor is not described",
        "offset is not described",
        "size is not an argument",
        "the result is not described",
    ]


@pytest.mark.parametrize(
    "function", sorted({*FUNCTIONS, *CALLED_CLASSES}, key=full_name), ids=full_name
)
def test_each_argument_and_result_is_described(function):
    assert list(problems(function)) == []


def test_everything_public_has_a_summary():
    everything = {*CLASSES, *FUNCTIONS, *PROPERTIES}
    assert sorted(full_name(thing) for thing in everything if not thing.__doc__) == []


def test_no_two_classes_share_a_name():
    package, files = Path(sealjax.__file__).parent, defaultdict(list)
    for path in sorted(package.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name].append(path.relative_to(package).as_posix())
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
