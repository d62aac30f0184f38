import graphlib

import grimp
import pytest


@pytest.mark.quick
def test_no_module_imports_itself_through_others():
    graph = grimp.build_graph("cdopricer", "calibration", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # It raises on a cycle, and names it.
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("calibration.report.risk_page") < order.index("cdopricer.cli.commands.risk")
