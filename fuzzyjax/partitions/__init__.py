"""Partition rules: how errors become memberships."""

from fuzzyjax.partitions.base import Partition
from fuzzyjax.partitions.graded import Graded, Possibilistic, PossibilisticFuzzy
from fuzzyjax.partitions.mixture import GathGeva, Mixture
from fuzzyjax.partitions.probabilistic import Entropy, Fuzzy, Hard, Polynomial
from fuzzyjax.partitions.robust import Noise, Trimmed
from fuzzyjax.partitions.zero_inflated import ZeroInflated

__all__ = [
    "Entropy",
    "Fuzzy",
    "GathGeva",
    "Graded",
    "Hard",
    "Mixture",
    "Noise",
    "Partition",
    "Polynomial",
    "Possibilistic",
    "PossibilisticFuzzy",
    "Trimmed",
    "ZeroInflated",
]
