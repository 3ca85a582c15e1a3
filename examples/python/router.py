"""A minimal router: it registers, reports the counts on its command line, and follows the table.

    pip install grpcio grpcio-tools
    python -m grpc_tools.protoc -Iproto --python_out=. --grpc_python_out=. proto/icn/manager/v1/*
    PYTHONPATH=. python examples/python/router.py 127.0.0.1:7450 Berlin 2 /news/1=9 /video/1=5

A real router would also report on a timer and reconnect; docs/protocol.md says how.
"""

import hashlib
import json
import queue
import secrets
import struct
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import grpc
from icn.manager.v1 import common_pb2 as common
from icn.manager.v1 import router_pb2 as pb
from icn.manager.v1.router_pb2_grpc import RouterServiceStub


@dataclass
class Table:
    forwarding: str = ""
    routers: list[str] = field(default_factory=list)
    catalog: list[common.CatalogEntry] = field(default_factory=list)
    holders: dict[str, list[int]] = field(default_factory=dict)

    def digest(self) -> int:
        def text(value: str) -> bytes:
            return struct.pack(">Q", len(value.encode())) + value.encode()

        items = [b"F" + text(self.forwarding), *(b"R" + text(name) for name in self.routers)]
        for entry in self.catalog:
            numbers = struct.pack(">dQ", entry.origin_cost, entry.size)
            items.append(b"C" + text(entry.prefix) + text(entry.origin) + numbers)
        for content, holders in self.holders.items():
            items.append(b"E" + text(content) + struct.pack(f">{len(holders)}Q", *holders))
        hashes = (int.from_bytes(hashlib.sha256(item).digest()[:8], "big") for item in items)
        return sum(hashes) % 2**64

    def updated(self, begin: pb.UpdateBegin, chunks: pb.TableChunk) -> "Table":
        base = self
        if not begin.HasField("base"):
            forwarding = "nearest" if begin.forwarding == common.FORWARDING_NEAREST else "on-path"
            base = Table(forwarding, list(chunks.routers), list(chunks.catalog))
        holders = base.holders | {entry.content: list(entry.holders) for entry in chunks.entries}
        return replace(base, holders={content: held for content, held in holders.items() if held})

    def share(self, router: str) -> list[str]:
        me = self.routers.index(router)
        return sorted(content for content, holders in self.holders.items() if me in holders)


def follow(manager: RouterServiceStub, name: str, heartbeat_seconds: float) -> None:
    table = Table()
    answers: queue.Queue[pb.FollowRequest] = queue.Queue()

    def requests() -> Iterator[pb.FollowRequest]:
        yield pb.FollowRequest(hello=pb.Hello(router=name))
        while True:
            try:
                yield answers.get(timeout=heartbeat_seconds)
            except queue.Empty:
                assigned = len(table.share(name)) if table.routers else 0
                yield pb.FollowRequest(fill=common.Fill(held=0, assigned=assigned))

    begin, chunks = pb.UpdateBegin(), pb.TableChunk()
    for response in manager.Follow(requests()):
        match response.WhichOneof("message"):
            case "begin":
                begin, chunks = response.begin, pb.TableChunk()
            case "table":
                chunks.MergeFrom(response.table)
            case "end" if (new := table.updated(begin, chunks)).digest() == begin.digest:
                table = new
                answers.put(pb.FollowRequest(ack=begin.version))
                kind = "delta" if begin.HasField("base") else "snapshot"
                line = {"epoch": begin.version.epoch, "update": kind, "holds": table.share(name)}
                print(json.dumps(line), flush=True)
            case "end":
                nack = pb.Nack(version=begin.version, reason="the digest differs")
                answers.put(pb.FollowRequest(nack=nack))


def main(address: str, name: str, capacity: str, *counts: str) -> None:
    manager = RouterServiceStub(grpc.insecure_channel(address))
    incarnation = secrets.randbits(63) + 1
    welcome = manager.Register(
        pb.RegisterRequest(router=name, incarnation=incarnation, capacity=int(capacity))
    )
    report = pb.ReportRequest(router=name, incarnation=incarnation, sequence=1, last=True)
    for content, _, requests in (count.rpartition("=") for count in counts):
        report.counts.add(content=content, requests=int(requests))
    manager.Report(iter([report]))
    follow(manager, name, welcome.heartbeat_interval_ms / 1000)


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except grpc.RpcError as error:
        sys.exit(f"error: {error.details()}")
