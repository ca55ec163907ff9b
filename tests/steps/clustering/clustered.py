from types import SimpleNamespace

from cohort.steps.clustering.cluster_components import ClusterComponents, cluster_components


def clustered(described, seed=0, **settings):
    """Every stage of the clustering step on a cohort's component measures, without a job."""
    params, stages = ClusterComponents(**settings), cluster_components.batches
    prepared = stages.prepare(described, params)
    batches = [stages.run(prepared, i, params, seed) for i in range(stages.count(params))]
    return cluster_components(described, prepared, batches, params, seed, SimpleNamespace(log=len))
