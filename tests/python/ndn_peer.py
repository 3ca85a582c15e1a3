"""A producer and a consumer for the NFD test: `produce SOCKET KEY` or `consume SOCKET KEY NAME...`.

An object is its name over and over, in five segments that are signed with ECDSA. One whose name
ends in `/one` is a single packet. The consumer verifies everything, and retries as consumers do.
"""

import asyncio
import json
import sys
from pathlib import Path

from Cryptodome.PublicKey import ECC
from ndn import encoding as enc
from ndn.app import NDNApp
from ndn.app_support.segment_fetcher import segment_fetcher
from ndn.security import KeychainDigest, Sha256WithEcdsaSigner
from ndn.security.validator.known_key_validator import verify_ecdsa
from ndn.transport.stream_face import UnixFace
from ndn.types import InterestNack, InterestTimeout

SEGMENTS, SEGMENT_BYTES = 5, 4000
role, socket, key_file, *names = sys.argv[1:]
app = NDNApp(UnixFace(socket), KeychainDigest())


def contents(name):
    length = 100 if name.endswith("/one") else SEGMENTS * SEGMENT_BYTES
    return (name.encode() * length)[:length]


async def produce():
    key = ECC.generate(curve="P-256")
    Path(key_file).write_bytes(key.public_key().export_key(format="DER"))
    signer = Sha256WithEcdsaSigner("/video/KEY/1", key.export_key(format="DER"))

    def answer(name, _param, _app_param):
        is_segment = enc.Component.get_type(name[-1]) == enc.Component.TYPE_SEGMENT
        segment = enc.Component.to_number(name[-1]) if is_segment else 0
        whole = enc.Name.to_str(name[:-1] if is_segment else name)
        meta = {"signer": signer, "freshness_period": 3_600_000}
        if whole.endswith("/one"):
            app.put_data(whole, contents(whole), **meta)
        elif segment < SEGMENTS:
            part = contents(whole)[segment * SEGMENT_BYTES :][:SEGMENT_BYTES]
            last = enc.Component.from_segment(SEGMENTS - 1)
            app.put_data(f"{whole}/seg={segment}", part, final_block_id=last, **meta)

    assert await app.register("/video", answer)
    print(json.dumps("ready"), flush=True)


async def consume():
    key = ECC.import_key(Path(key_file).read_bytes())

    async def verify(_name, signature):
        return verify_ecdsa(key, signature)

    async def fetch(name):
        for _ in range(4):
            try:
                parts = segment_fetcher(app, name, 1000, validator=verify, must_be_fresh=False)
                return b"".join([bytes(part) async for part in parts])
            except (InterestNack, InterestTimeout):
                await asyncio.sleep(0.3)
        return None

    try:
        print(json.dumps([await fetch(name) == contents(name) for name in names]))
    finally:
        app.shutdown()


app.run_forever(produce() if role == "produce" else consume())
