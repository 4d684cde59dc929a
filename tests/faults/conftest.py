from contextlib import ExitStack

import pytest

from tests.faults.cluster import cluster_in


class Shared(ExitStack):
    cluster = None


@pytest.fixture(scope="module")
def shared():
    with Shared() as shared:
        yield shared


@pytest.fixture
def cluster(shared, request, tmp_path_factory):
    """Only a test that passes hands its cluster on. After any other, the next gets a new one."""
    cluster, shared.cluster, failures = shared.cluster, None, request.session.testsfailed
    if cluster is None:
        shared.close()
        cluster = shared.enter_context(cluster_in(tmp_path_factory.mktemp("cluster")))
    cluster.heal()
    yield cluster
    if request.session.testsfailed == failures:
        cluster.come_to_rest()
        shared.cluster = cluster
