"""A cycle of imports can hide behind the order in which a program happens to load its modules."""

import ast
import pkgutil
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import stream_app


def imported_on_loading(name):
    for statement in ast.parse(Path(import_module(name).__file__).read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            assert statement.level == 0
            yield from (statement.module, *(f"{statement.module}.{alias.name}" for alias in statement.names))


def test_every_module_imports_and_none_is_in_a_cycle():
    names = {module.name for module in pkgutil.walk_packages(stream_app.__path__, "stream_app.")}
    graph = {name: names & {*imported_on_loading(name)} for name in names - {"stream_app.__main__"}}
    assert "stream_app.tracking.state" in graph["stream_app.tracking.tracker"]
    assert len([*TopologicalSorter(graph).static_order()]) == len(graph)
