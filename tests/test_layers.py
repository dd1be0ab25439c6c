"""Imports point one way, and the trusted core does no I/O."""

import ast
from pathlib import Path

import dprovdb
from dprovdb.sql import STAGES

PACKAGE = Path(dprovdb.__file__).parent

# A package imports only from the levels below its own. Modules joined by + are one package.
LEVELS = [
    "__main__ __init__",
    "cli api",
    "curator",
    "server",
    "fastpath",
    "connection",
    "engine",
    "sql sources state",
    "views mirror",
    "wire config privacy",
    "errors+interrupt+cache",
]
LAYERS = {
    name: (depth, package)
    for depth, level in enumerate(LEVELS)
    for package in level.split()
    for name in package.split("+")
}

PURE_MODULES = {
    *(
        "abc",
        "bisect",
        "collections",
        "dataclasses",
        "fractions",
        "heapq",
        "functools",
        "itertools",
    ),
    *("math", "typing", "hmac", "secrets", "cryptography", "numpy", "scipy"),
}
IMPURE_NAMES = {
    *("open", "print", "input", "eval", "exec", "__import__", "breakpoint"),
    *("load", "loadtxt", "save", "savetxt", "savez", "fromfile", "tofile", "memmap"),
    "random",  # NumPy's generators are not cryptographic
}


def modules(pattern="**/*.py"):
    found = [(p.relative_to(PACKAGE), ast.parse(p.read_bytes())) for p in PACKAGE.glob(pattern)]
    assert found
    return found


def imports(path, tree):
    """Each imported name in full, as a list of its parts, wherever the import stands."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["dprovdb", *path.parts][: -node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def wrong_way(path, tree):
    depth, package = LAYERS[path.parts[0].removesuffix(".py")]
    for parts in imports(path, tree):
        if parts[0] == "dprovdb":
            its_depth, its_package = LAYERS.get("".join(parts[1:2]), LAYERS["__init__"])
            if its_package != package and its_depth <= depth:
                yield f"{path} imports {'.'.join(parts)}"


def test_every_module_has_a_layer():
    assert {path.parts[0].removesuffix(".py") for path, _ in modules()} <= LAYERS.keys()


def test_imports_point_down():
    assert [mistake for module in modules() for mistake in wrong_way(*module)] == []


def test_an_import_upwards_or_sideways_is_noticed():
    code = """
import dprovdb.engine.answer
from dprovdb import sources, views
def later():
    from ..sql import select
"""
    assert list(wrong_way(Path("state/ledger.py"), ast.parse(code))) == [
        "state/ledger.py imports dprovdb.engine.answer",
        "state/ledger.py imports dprovdb.sources",
        "state/ledger.py imports dprovdb.sql.select",
    ]


def test_the_stages_of_sql_are_its_folders_and_import_only_earlier_ones():
    assert {path.parts[1] for path, _ in modules("sql/*/*.py")} == set(STAGES)
    for path, tree in modules("sql/*/*.py"):
        later = STAGES[STAGES.index(path.parts[1]) + 1 :]
        assert not [p for p in imports(path, tree) if p[:2] == ["dprovdb", "sql"] and p[2] in later]


def test_the_trusted_core_does_no_io():
    for path, tree in modules("privacy/**/*.py"):
        for parts in imports(path, tree):
            assert parts[0] in PURE_MODULES or parts[:2] == ["dprovdb", "privacy"], (path, parts)
            assert not {"io", *IMPURE_NAMES} & set(parts), (path, parts)
        names = {getattr(node, "id", getattr(node, "attr", None)) for node in ast.walk(tree)}
        assert not names & IMPURE_NAMES, path
