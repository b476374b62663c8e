"""The methods of analysis. A new one is a file here, and an entry in `METHODS`."""

from .base import MAX_LATENT_DISCRETE, Method
from .by_arm import BY_ARM
from .latent import LATENT
from .nominal import NOMINAL
from .rank import BY_RANK
from .standard import STANDARD
from .verdict import Verdict, judge

__all__ = [
    "ANALYSES",
    "BY_ARM",
    "BY_RANK",
    "LATENT",
    "MAX_LATENT_DISCRETE",
    "METHODS",
    "NOMINAL",
    "STANDARD",
    "Method",
    "Verdict",
    "judge",
]

METHODS: dict[str, Method] = {method.name: method for method in (LATENT, BY_ARM, BY_RANK, STANDARD, NOMINAL)}
ANALYSES = [method for method in METHODS.values() if method.is_analysis]  # from the most assumptions to the fewest
