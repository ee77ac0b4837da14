"""Error concealment: one module a method. docs/concealment.md describes them."""

from vtools.conceal.concealer import Concealer, options_for
from vtools.conceal.options import ConcealOptions
from vtools.conceal.plugin import OwnMethod
from vtools.conceal.table import DEFAULT, NAMES

__all__ = ["DEFAULT", "NAMES", "ConcealOptions", "Concealer", "OwnMethod", "options_for"]
