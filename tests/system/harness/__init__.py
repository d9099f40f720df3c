"""Real Kafka brokers, real chh processes, and exact counts to hold their reports against."""

from .client import Kafka, Tail
from .cluster import Cluster
from .data import flows
from .pipeline import NEVER_MS, TARGETS, Pipeline
from .process import Process, free_port, wait_for
from .replica import Replica
from .tools import ROOT, chh_binary, tool

__all__ = [
    "NEVER_MS",
    "ROOT",
    "TARGETS",
    "Cluster",
    "Kafka",
    "Pipeline",
    "Process",
    "Replica",
    "Tail",
    "chh_binary",
    "flows",
    "free_port",
    "tool",
    "wait_for",
]
