"""What docs/architecture.md promises of the source's shape, beyond import-linter's layers."""

import inspect
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module

import grimp
import pytest


def test_no_folders_import_each_other():
    graph, uses = grimp.build_graph("monitor", "monitor_plugins", cache_dir=None), defaultdict(set)

    def folder(module):
        return module if graph.find_children(module) else module.rpartition(".")[0]

    # The top level is a list of layers, and a package's `__init__` only gathers names.
    modules = [one for one in graph.modules if not graph.find_children(one)]
    for module in modules:
        own = module if folder(module) in ("monitor", "monitor.service") else folder(module)
        for other in graph.find_modules_directly_imported_by(module):
            theirs = other if folder(other) in ("monitor", "monitor.service") else folder(other)
            uses[own] |= {theirs} - {own}
    order = list(TopologicalSorter(uses).static_order())  # which raises CycleError
    assert order.index("monitor.stats") < order.index("monitor.service.analysis")


@pytest.mark.parametrize("package", ["", ".designs", ".methods", ".planning", ".plugin"])
def test_every_public_class_and_function_has_a_docstring_of_its_own(package):
    module = import_module(f"monitor{package}")
    public = {name: getattr(module, name) for name in module.__all__}
    ours = {n: one for n, one in public.items() if inspect.isclass(one) or inspect.isfunction(one)}
    assert ours
    # A dataclass or a named tuple with none is given its signature.
    assert [n for n, one in ours.items() if (one.__doc__ or f"{n}(").startswith(f"{n}(")] == []
