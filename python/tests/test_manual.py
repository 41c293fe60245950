"""The examples of docs/python.md, in their order."""

import re

import pytest
from conftest import ROOT

# DFG 2D-1, from Nabh (1998).
DRAG_AT_20 = 5.57953523


@pytest.mark.filterwarnings("error::stagflow.RunWarning")
def test_the_examples_give_their_numbers():
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S))
    names = {}
    exec(code, names)
    curve, best = names["curve"].set_index("constants.Re")["forces.cylinder.cd"], names["best"]
    assert [names["drag"], curve[20]] == pytest.approx([DRAG_AT_20] * 2, rel=1e-3) and curve.is_monotonic_decreasing
    aspect, drag = map(float, re.search(r"best.fun\)  # (\S+) and (\S+)", code).groups())
    assert best.x == pytest.approx(aspect, abs=0.3) and best.fun == pytest.approx(drag, rel=2e-3)
    assert all(names["drag_of"](factor * best.x) > best.fun for factor in (0.7, 1.4))
