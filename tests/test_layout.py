"""What import-linter's contracts do not hold of the source's shape."""

import grimp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def test_there_is_no_import_circle():
    """Imports within functions count. Those for type checking alone do not."""
    graph = grimp.build_graph("orbitbench", exclude_type_checking_imports=True, cache_dir=None)
    modules = sorted(graph.modules)
    assert len(modules) > 100
    imports = sparse.lil_array((len(modules), len(modules)))
    for row, module in enumerate(modules):
        for imported in graph.find_modules_directly_imported_by(module):
            imports[row, modules.index(imported)] = 1
    _, circle = connected_components(imports, connection="strong")
    sizes = np.bincount(circle)
    assert [module for module, number in zip(modules, circle, strict=True) if sizes[number] > 1] == []
