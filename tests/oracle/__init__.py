"""A second, literal statement of the model, to check the solver against. It is slow, and for small cases.

It reads a case with the verifier's helpers, and shares nothing with the solver's model.
"""

from tests.oracle.model import optimal_cost, pricing_oracle

__all__ = ["optimal_cost", "pricing_oracle"]
