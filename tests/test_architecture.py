import ast
import re
from pathlib import Path

import networkx as nx

import sftwick as sw

ROOT = Path(__file__).parents[1]


def imports():
    for path in sorted((ROOT / "sftwick").glob("*/*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                targets = [node.module] if node.module else [name.name for name in node.names]
                yield from (
                    (f"{path.parent.name}.{path.stem}", f"{path.parent.name}." * (node.level == 1) + t) for t in targets
                )


def test_imports_run_in_the_order_of_the_architecture_page():
    layers = re.findall(
        r"^\| `(\w+)(?:/|\.py)` \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    edges = list(imports())
    assert len(edges) > 100
    assert [(a, b) for a, b in edges if layers.index(a.split(".")[0]) < layers.index(b.split(".")[0])] == []
    assert nx.is_directed_acyclic_graph(nx.DiGraph(edges))


def test_topology_knows_no_sympy():
    assert not any("sympy" in path.read_text() for path in (ROOT / "sftwick/topology").glob("*.py"))


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"auto\w+:: (\w+)", reference)) == sorted(sw.__all__)
    assert all(getattr(sw, name).__doc__ for name in sw.__all__)
