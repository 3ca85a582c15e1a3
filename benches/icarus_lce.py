"""Replays a case's requests through Icarus with LCE, and prints the CPU time of the replay."""

import csv
import gzip
import json
import sys
import time
from pathlib import Path

from icarus.execution import exec_experiment
from icarus.scenarios import IcnTopology

WARMUP = 100_000


def rows(path: Path) -> list[dict[str, str]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def main(case: Path) -> None:
    requests = rows(case / "requests.csv.gz")
    published: dict[str, list[str]] = {}
    for row in rows(case / "catalog.csv"):
        published.setdefault(row["origin"], []).append(row["content"])
    topology = IcnTopology()
    for row in rows(case / "links.csv"):
        topology.add_edge(row["a"], row["b"], delay=float(row["latency_ms"]), type="internal")
    for row in rows(case / "routers.csv"):
        name, capacity = row["router"], int(row["capacity"])
        router = ("router", {"cache_size": capacity} if capacity else {})
        source = ("source", {"contents": published.get(name)})
        topology.nodes[name]["stack"] = source if name in published else router
    events = [
        (
            float(row["time"]),
            {"receiver": row["router"], "content": row["content"], "log": n >= WARMUP},
        )
        for n, row in enumerate(requests)
    ]

    started = time.process_time()
    collectors: dict[str, dict[str, str]] = {"CACHE_HIT_RATIO": {}, "LATENCY": {}}
    results = exec_experiment(topology, events, {}, {"name": "LCE"}, {"name": "LRU"}, collectors)
    seconds = time.process_time() - started
    print(json.dumps({"cpu_seconds": seconds, "hit_ratio": results["CACHE_HIT_RATIO"]["MEAN"]}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
