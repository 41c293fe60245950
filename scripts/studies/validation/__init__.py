"""The sections of docs/validation.md. Each takes a page and a runner, and adds its runs to the page."""

import math


def order(coarse: float, fine: float, refinement: float) -> float:
    return math.log(coarse / fine) / math.log(refinement)


# Observed orders scatter about the true one; this much below it is still that order.
ORDER_SCATTER = 0.2
SCHEMES = ("published", "divergence-free")
