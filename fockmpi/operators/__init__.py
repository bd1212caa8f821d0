"""Operators as descriptions. Nothing here knows of addresses or particle numbers."""

from fockmpi.operators.operator import Operator, driven
from fockmpi.operators.tensors import density_terms, one_body, three_body, two_body

__all__ = ["Operator", "density_terms", "driven", "one_body", "three_body", "two_body"]
