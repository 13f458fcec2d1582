"""Partition rules: how errors become memberships."""

from fuzzyjax.partitions.base import Partition
from fuzzyjax.partitions.graded import Graded, Possibilistic
from fuzzyjax.partitions.mixture import Mixture
from fuzzyjax.partitions.probabilistic import Entropy, Fuzzy, Hard
from fuzzyjax.partitions.robust import Noise, Trimmed

__all__ = [
    "Entropy",
    "Fuzzy",
    "Graded",
    "Hard",
    "Mixture",
    "Noise",
    "Partition",
    "Possibilistic",
    "Trimmed",
]
