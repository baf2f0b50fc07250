import ast
from collections import Counter
from pathlib import Path

import kernelgrid as kg


def test_no_two_classes_share_a_name():
    """`_model` has the aliases that old pickles name."""
    files = [x for x in Path(kg.__file__).parent.rglob("*.py") if x.parent.name != "_model"]
    nodes = [node for file in files for node in ast.parse(file.read_bytes()).body]
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
