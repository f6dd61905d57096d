from contextlib import contextmanager

import numpy as np

import mpcsim


@contextmanager
def job_on(machines, words, actors=None, backend="inline", **options):
    actors = min(machines, actors or 3)
    with mpcsim.Cluster(machines, words=words, actors=actors, backend=backend) as cluster, cluster.job(**options) as job:
        yield job


def meters(audit):
    """Every machine's meters in every event, in a form that compares with ==."""
    return [{key: np.asarray(value).tolist() for key, value in record.items()} for record in audit.meters()]
