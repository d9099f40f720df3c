"""Fixtures of the system tests. docs/testing.md says how to run them."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from harness import Cluster, Kafka, Pipeline

SHARED_BROKER = pytest.StashKey[Cluster]()
PIPELINES = pytest.StashKey[list]()


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("slow: `scripts/test slow` runs it")


def shared_broker(config):
    """CHH_TEST_BROKERS names a broker that is already running, such as that of scripts/kafka."""
    if address := os.environ.get("CHH_TEST_BROKERS"):
        return address
    if SHARED_BROKER not in config.stash:
        folder = Path(tempfile.mkdtemp(prefix="chh-broker-"))
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        cluster = config.stash[SHARED_BROKER] = Cluster(folder)
        config.add_cleanup(cluster.close)
        cluster.launch()
        cluster.wait_until_ready()
    return config.stash[SHARED_BROKER].bootstrap


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """Under xdist the controlling process owns the broker, as it outlives every worker."""
    node.workerinput["brokers"] = shared_broker(node.config)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed:
        for pipeline in item.stash.get(PIPELINES, []):
            for replica in pipeline.replicas[-6:]:
                title = f"{replica.log_path} (exit status {replica.status})"
                lines = [x for x in replica.log().splitlines() if '"level":"DEBUG"' not in x]
                report.sections.append((title, "\n".join(line[:600] for line in lines[-25:])))
    if report.when == "teardown":
        # pytest keeps every item, whose clients would go on calling a cluster that is gone.
        item.stash.get(PIPELINES, []).clear()
    return report


@pytest.fixture(scope="session")
def kafka(request):
    """The broker that all tests share. Don't stop it, and use names of your own."""
    worker = getattr(request.config, "workerinput", None)
    return Kafka(worker["brokers"] if worker else shared_broker(request.config))


@pytest.fixture
def pipeline_on(request, tmp_path):
    """Makes pipelines on a given cluster. Afterwards none of their replicas may have ended
    unasked or panicked, and all are killed."""
    pipelines = request.node.stash.setdefault(PIPELINES, [])

    def make(kafka):
        folder = tmp_path / f"pipeline-{len(pipelines) + 1}"
        folder.mkdir()
        pipelines.append(Pipeline(kafka, folder))
        return pipelines[-1]

    yield make
    for pipeline in pipelines:
        pipeline.close()
    for pipeline in pipelines:
        pipeline.assert_no_exits()
        for replica in pipeline.replicas:
            assert "panicked at" not in replica.log(), replica.log_tail()


@pytest.fixture
def pipeline(pipeline_on, kafka):
    return pipeline_on(kafka)


@pytest.fixture
def mixed(pipeline):
    """Four partitions, a whole-stream query and a windowed one."""
    pipeline.add_windows()
    pipeline.create_input()
    return pipeline


@pytest.fixture
def dataset():
    """Finds a file in the folder CHH_DATASETS, or skips the test."""

    def find(name):
        if not (folder := os.environ.get("CHH_DATASETS")):
            pytest.skip(f"CHH_DATASETS is not set, so there is no {name}")
        return Path(folder, name).resolve(strict=True)

    return find
