"""The paper's formulas for τ, B and t. Logarithms are natural unless a base is given."""

import math


def iterations_for(arboricity: float, step: float) -> int:
    """Return τ = log_{1+ε}(4λ/ε) + 1, which gives Algorithm 1 the factor 2 + 10ε."""
    return math.ceil((math.log(arboricity) + math.log(4 / step)) / math.log1p(step)) + 1


def long_iterations(rights: int, step: float) -> int:
    """Return τ = 2 log(2|R|/ε) / ε² + 1/ε, which gives the factor 1 + O(ε) on any graph."""
    return math.ceil(2 * math.log(2 * max(rights, 1) / step) / step**2 + 1 / step)


def paper_phase(vertices: int, alpha: float, arboricity: float, step: float) -> tuple[int, int]:
    """Return Algorithm 2's B and t as the paper sets them. At any practical size, their balls do not fit a machine."""
    log_n = math.log(max(vertices, 2))
    length = max(1, math.floor(math.sqrt(min(alpha * log_n, math.log(arboricity)) / (8 * step / 48))))
    return length, math.ceil((1 + step) ** (2 * length) * step**-5 * log_n)
