"""Fit two regressions to rows that are spread over several hosts, each holding only its own.

Start it once on every host. Under Slurm or Open MPI, and on a TPU pod, JAX finds the others:

    srun --nodes 8 --ntasks-per-node 1 python examples/many_hosts.py

Elsewhere give the first host's address, the number of hosts and this one's rank. To try it on one
machine:

    python examples/many_hosts.py 127.0.0.1:7700 2 0 &
    python examples/many_hosts.py 127.0.0.1:7700 2 1
"""

import sys

import jax
import numpy as np

import fuzzyjax as fj

OBJECTIVE = fj.Objective(fj.prototypes.Linear(), fj.partitions.Fuzzy(2.0), n_clusters=2)


def connect(address, n_hosts, rank, patience=60):
    jax.distributed.initialize(
        address,
        int(n_hosts),
        int(rank),
        coordinator_bind_address=address,  # or the first host listens on every interface
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=patience,  # after which a silent host ends the others
    )


def own_rows(rank):
    """Stands for reading this host's file. The hosts' lengths may differ."""
    rng = np.random.default_rng(rank)
    x = rng.uniform(0, 10, 5001 + 1000 * rank)
    y = np.where(rng.random(len(x)) < 0.6, 1 + 2 * x, 30 - x) + 0.3 * rng.normal(size=len(x))
    return x, y


def main():
    data = fj.Data(*own_rows(jax.process_index()))
    fit = fj.solve(OBJECTIVE, data, jax.random.key(0), devices=jax.devices())
    # Every host has the whole result.
    lines = np.column_stack(fit.params.clusters)
    print("loss, then each intercept and slope:", float(fit.loss), *lines.ravel(), flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:]:
        connect(*sys.argv[1:])
    else:
        jax.distributed.initialize()
    main()
