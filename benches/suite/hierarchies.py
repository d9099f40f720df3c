"""What hierarchies cost `chh scan`."""

from .bench import Bench, Flows
from .nesting import QUERY, compare, scan_command

PRIMARY = ["--primary-hierarchy", "ip"]
BOTH = [*PRIMARY, "--secondary-hierarchy", "ip"]


def hierarchies(bench: Bench) -> None:
    """A query with one and with two hierarchies of addresses, beside the plain one."""
    file = bench.file(Flows(bench.records))
    commands = [scan_command([file, *QUERY, *flags]) for flags in ([], PRIMARY, BOTH)]
    plain, primary, both = compare(bench, *commands)
    bench.note("hierarchies", plain_ns=plain, primary_ns=primary, both_ns=both)
    bench.at_least("scan with a primary hierarchy: rate over plain", plain / primary, 0.5)
    bench.at_least("scan with both hierarchies: rate over plain", plain / both, 0.25)
