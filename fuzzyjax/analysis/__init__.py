"""Validity indices, as plain functions of memberships and errors."""

from fuzzyjax.analysis.indices import (
    fukuyama_sugeno,
    implied_log_likelihood,
    match_clusters,
    modified_partition_coefficient,
    partition_coefficient,
    partition_entropy,
    xie_beni,
)
from fuzzyjax.analysis.pairs import adjusted_rand, fuzzy_rand, fuzzy_silhouette, silhouette

__all__ = [
    "adjusted_rand",
    "fukuyama_sugeno",
    "fuzzy_rand",
    "fuzzy_silhouette",
    "implied_log_likelihood",
    "match_clusters",
    "modified_partition_coefficient",
    "partition_coefficient",
    "partition_entropy",
    "silhouette",
    "xie_beni",
]
