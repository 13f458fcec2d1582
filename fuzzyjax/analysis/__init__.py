"""Validity indices, as plain functions of memberships and errors."""

from fuzzyjax.analysis.indices import (
    implied_log_likelihood,
    match_clusters,
    modified_partition_coefficient,
    partition_coefficient,
    partition_entropy,
    xie_beni,
)

__all__ = [
    "implied_log_likelihood",
    "match_clusters",
    "modified_partition_coefficient",
    "partition_coefficient",
    "partition_entropy",
    "xie_beni",
]
