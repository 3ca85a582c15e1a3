"""Reads the agent's packets with python-ndn, and writes some for it. JSON in, JSON out."""

import hashlib
import json
import sys

from ndn import encoding as enc
from ndn.app_support.nfd_mgmt import ControlParameters
from ndn.encoding.ndnlp_v2 import LpPacket, LpPacketValue
from ndn.security import DigestSha256Signer


def digest(parts):
    return hashlib.sha256(b"".join(parts)).digest()


ours = {key: bytes.fromhex(text) for key, text in json.load(sys.stdin).items()}
out = {}

link = enc.parse_lp_packet_v2(ours["interest"])
name, param, _, _ = enc.parse_interest(link.fragment)
flags = [param.can_be_prefix, param.must_be_fresh]
out["read_interest"] = [enc.Name.to_str(name), *flags, param.lifetime, link.next_hop_face_id]

reason, fragment = enc.parse_network_nack(ours["nack"])
out["read_nack"] = [enc.Name.to_str(enc.parse_interest(fragment)[0]), reason]

command, _, _, signed = enc.parse_interest(ours["command"])
parameters = ControlParameters.parse(enc.Component.get_value(command[4])).cp
out["read_command"] = [
    enc.Name.to_str(parameters.name),
    parameters.cost,
    signed.signature_info.signature_time,
    digest(signed.signature_covered_part) == signed.signature_value_buf,
    digest(signed.digest_covered_part) == signed.digest_value_buf,
]

interest = enc.make_interest(name, enc.InterestParam(must_be_fresh=True, lifetime=700, nonce=5))
packet = LpPacket()
packet.lp_packet = LpPacketValue()
packet.lp_packet.incoming_face_id = 258
packet.lp_packet.fragment = interest
meta = enc.MetaInfo(freshness_period=250, final_block_id=enc.Component.from_segment(9))
data = bytes(enc.make_data(name, meta, bytes([7] * 300), DigestSha256Signer()))
out["interest"] = packet.encode().hex()
out["nack"] = enc.make_network_nack(interest, 150).hex()
out["data"] = data.hex()
out["damaged"] = data.replace(bytes([7] * 300), bytes([7] * 299 + [8])).hex()
json.dump(out, sys.stdout)
