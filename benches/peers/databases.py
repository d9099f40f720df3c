"""The benchmark's query in DuckDB or ClickHouse: databases.py duckdb|clickhouse FORMAT FILE.

Prints the heavy pairs, then the query's wall time and processor time in seconds.
`databases.py convert parquet|access-log FILE` prints a CSV file of flows in that format.
"""

import sys
import time
from collections.abc import Callable

# Only the three columns are parsed, and no time goes into guessing their types.
DUCKDB_SOURCES = {
    "json": """read_ndjson($file,
        columns = {dst_addr: 'VARCHAR', src_addr: 'VARCHAR', bytes: 'UINTEGER'})""",
    "csv": """read_csv($file, auto_detect = false, header = true, columns = {
        time_ns: 'BIGINT', proto: 'VARCHAR', src_addr: 'VARCHAR', dst_addr: 'VARCHAR',
        src_port: 'INTEGER', dst_port: 'INTEGER', packets: 'INTEGER', bytes: 'UINTEGER'})""",
    "parquet": "read_parquet($file)",
}
# The addresses stand for the client and the page, so that every format has the same answer.
CONVERSIONS = {
    "parquet": "COPY (FROM {source}) TO '/dev/stdout' (FORMAT parquet)",
    "access-log": """COPY (
        SELECT printf(
            '%s - - [%s +0000] "GET %s HTTP/1.1" 200 %d "https://shop.example/" "%s"',
            src_addr, strftime(make_timestamp_ns(time_ns), '%d/%b/%Y:%H:%M:%S'), dst_addr, bytes,
            'Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0'
        ) FROM {source}
    ) TO '/dev/stdout' (FORMAT csv, HEADER false, QUOTE '', ESCAPE '')""",
}
DUCKDB = """
    WITH pairs AS MATERIALIZED (
        SELECT dst_addr, src_addr, sum(bytes)::BIGINT AS weight FROM {source} GROUP BY ALL
    ), heavy AS (
        SELECT dst_addr, sum(weight) AS total FROM pairs GROUP BY ALL
        HAVING total * 100 > (SELECT sum(weight) FROM pairs)
    )
    SELECT dst_addr, src_addr, weight FROM pairs JOIN heavy USING (dst_addr)
    WHERE weight * 20 > total
"""

# 1,800 primaries and 15,000 pairs: about what chh's default tolerances take.
CLICKHOUSE = """
    WITH (
        SELECT (
            sum(bytes),
            topKWeighted(100, 18, 'counts')(dst_addr, bytes),
            topKWeighted(2500, 6, 'counts')(concat(dst_addr, ' ', src_addr), bytes)
        )
        FROM file({file:String}, {format:String}, 'dst_addr String, src_addr String, bytes UInt32')
    ) AS top
    SELECT concat('pair ', pair.1, ' ', toString(pair.2)) FROM (SELECT arrayJoin(top.3) AS pair)
    WHERE arrayExists(
        d -> d.2 * 100 > top.1 * 0.9 AND startsWith(pair.1, concat(d.1, ' ')) AND pair.2 * 25 > d.2,
        top.2
    )
"""


def duckdb_query(kind: str, file: str) -> Callable[[], str]:
    import duckdb

    connection = duckdb.connect(config={"preserve_insertion_order": False})
    connection.execute("SET enable_progress_bar = false")

    def run() -> str:
        query = DUCKDB.format(source=DUCKDB_SOURCES[kind])
        rows = connection.execute(query, {"file": file}).fetchall()
        return "".join(f"pair {dst} {src} {weight}\n" for dst, src, weight in rows)

    return run


def clickhouse_query(kind: str, file: str) -> Callable[[], str]:
    from chdb.session import Session

    session = Session()
    session.query("SELECT 1")
    parameters = {"file": file, "format": "CSVWithNames" if kind == "csv" else "JSONEachRow"}
    return lambda: str(session.query(CLICKHOUSE, "TSVRaw", params=parameters))


def convert(kind: str, file: str) -> None:
    import duckdb

    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    connection.execute(CONVERSIONS[kind].format(source=DUCKDB_SOURCES["csv"]), {"file": file})


def measure(name: str, kind: str, file: str) -> None:
    query = {"duckdb": duckdb_query, "clickhouse": clickhouse_query}[name](kind, file)
    wall, cpu = time.monotonic(), time.process_time()
    print(query(), end="")
    print(time.monotonic() - wall, time.process_time() - cpu)


if __name__ == "__main__":
    name, kind, file = sys.argv[1:]
    if name == "convert":
        convert(kind, file)
    else:
        measure(name, kind, file)
