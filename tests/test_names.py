import ast
from collections import defaultdict
from pathlib import Path

import bpnet

PACKAGE = Path(bpnet.__file__).parent


def test_a_class_shares_its_name_only_with_the_section_of_a_scenario_that_describes_it():
    homes = defaultdict(list)
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "scenario" / "schema.py"}:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path.name)
    assert "Host" in homes
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
