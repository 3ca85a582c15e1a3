//! A stand-in for NFD that answers the management protocol from tables which a test can change. The
//! test plays the rest of NFD: it hands packets to the agent, and looks at what the agent sends.

use std::collections::{BTreeMap, VecDeque};
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::nfd::ndn::codec::kind::{
    CONTROL_PARAMETERS, CONTROL_RESPONSE, COST, FACE_ID, NAME, SEGMENT, STATUS_CODE, VERSION,
};
use crate::nfd::ndn::codec::{Data, Frame, Interest, Name, find, find_number, kind, number, tlv};

pub const AGENT: u64 = 299;
const STRATEGY: u64 = 107;
const CAPACITY: u64 = 131;

pub struct Face {
    pub uri: &'static str,
    pub is_on_demand: bool,
    /// Another forwarder and its face, if the link leads to one.
    pub other_end: Option<(Forwarder, u64)>,
}

#[derive(Default)]
pub struct Tables {
    /// Faces with their costs, in the order in which they are preferred.
    pub fib: BTreeMap<Name, Vec<(u64, u64)>>,
    /// NFD then gives the first segment of the list, and has lost the next.
    pub is_fib_too_large: bool,
    pub faces: BTreeMap<u64, Face>,
    pub strategies: BTreeMap<Name, Name>,
    pub capacity: u64,
    /// Commands such as `cs/config` that fail.
    pub refused: Vec<&'static str>,
    /// With one, a command must be signed with this public key.
    pub trusted_key: Option<Vec<u8>>,
    /// Whether a digest will do in place of that key, as it does for most of NFD's modules.
    pub obeys_digests: bool,
    pub erased: Vec<Name>,
    /// What the agent has sent, other than commands and packets for other agents.
    pub sent: VecDeque<Frame>,
    /// The faces on which other agents' Interests came.
    pending: BTreeMap<Name, u64>,
    agent: Option<UnixStream>,
}

#[derive(Clone)]
pub struct Forwarder(Arc<Mutex<Tables>>);

pub fn strategy(word: &str) -> Name {
    Name::parse(&format!("/localhost/nfd/strategy/{word}"))
}

impl Forwarder {
    pub fn listen(socket: &Path) -> Self {
        let strategies = [(Name::default(), strategy("best-route/v=5"))].into();
        let forwarder =
            Self(Arc::new(Tables { strategies, capacity: 500, ..Tables::default() }.into()));
        let (listener, this) = (UnixListener::bind(socket).unwrap(), forwarder.clone());
        std::thread::spawn(move || {
            listener.incoming().take(100).flatten().for_each(|agent| this.talk_to(agent))
        });
        forwarder
    }

    pub fn tables(&self) -> MutexGuard<'_, Tables> {
        self.0.lock().unwrap()
    }

    /// Hands the agent a packet that came on a face.
    pub fn deliver(&self, face: u64, frame: Frame) {
        if let Some(agent) = &mut self.tables().agent {
            drop(
                agent.write_all(
                    &Frame {
                        incoming_face: Some(face),
                        next_hop_face: None,
                        no_cache: false,
                        ..frame
                    }
                    .encode(),
                ),
            );
        }
    }

    fn talk_to(&self, mut agent: UnixStream) {
        self.tables().agent = agent.try_clone().ok();
        let (mut stream, mut block) = (Vec::new(), [0; 1 << 14]);
        while let Ok(filled @ 1..) = agent.read(&mut block) {
            stream.extend(&block[..filled]);
            while let Some(frame) = Frame::take(&mut stream) {
                self.take(frame);
            }
        }
        for hops in self.tables().fib.values_mut() {
            hops.retain(|&(face, _)| face != AGENT);
        }
    }

    fn take(&self, frame: Frame) {
        let name =
            frame.interest().map_or_else(|| frame.data().unwrap().name, |interest| interest.name);
        if name.starts_with(&"/localhost/nfd".into()) {
            let answer = self.tables().manage(&frame.interest().unwrap());
            answer.into_iter().for_each(|data| self.deliver(1, Frame::of(data.encode())));
        } else if name.starts_with(&"/localhop/icn-manager".into()) {
            let mut tables = self.tables();
            let face = frame.next_hop_face.or_else(|| tables.pending.remove(&name));
            let other_end = face.and_then(|face| tables.faces.get(&face)?.other_end.clone());
            drop(tables);
            if let Some((other, face)) = other_end {
                other.tables().pending.extend(frame.next_hop_face.map(|_| (name, face)));
                other.deliver(face, frame);
            }
        } else {
            self.tables().sent.push_back(frame);
        }
    }
}

impl Tables {
    fn manage(&mut self, asked: &Interest) -> Option<Data> {
        let word = |at: usize| String::from_utf8_lossy(&asked.name.0[at].1);
        let what = format!("{}/{}", word(2), word(3));
        if asked.tail.is_empty() {
            let entries = self.dataset(&what).filter(|_| asked.can_be_prefix)?;
            let last_segment = (what != "fib/list" || !self.is_fib_too_large).then_some(0);
            let name = asked.name.clone().with(VERSION, &[1]).with(SEGMENT, &[0]);
            return Some(Data { last_segment, ..Data::new(name, entries) });
        }
        let code = if !self.is_authorised(asked) {
            403
        } else if self.refused.contains(&&*what) {
            404
        } else {
            self.run(&what, find(&asked.name.0[4].1, CONTROL_PARAMETERS).unwrap());
            200
        };
        let response =
            [number(STATUS_CODE, code), tlv(CONTROL_PARAMETERS, &number(FACE_ID, AGENT))];
        Some(Data::new(asked.name.clone(), tlv(CONTROL_RESPONSE, &response.concat())))
    }

    fn is_authorised(&self, command: &Interest) -> bool {
        let Some(key) = &self.trusted_key else { return true };
        let signature = find(&command.tail, kind::INTEREST_SIGNATURE_VALUE).unwrap();
        if self.obeys_digests && signature.len() == 32 {
            return true;
        }
        let covered = command.tail.len() - tlv(kind::INTEREST_SIGNATURE_VALUE, signature).len();
        let signed = [&Name(command.name.0[..5].into()).value(), &command.tail[..covered]].concat();
        let key =
            ring::signature::UnparsedPublicKey::new(&ring::signature::ECDSA_P256_SHA256_ASN1, key);
        key.verify(&signed, signature).is_ok()
    }

    fn dataset(&self, what: &str) -> Option<Vec<u8>> {
        let hop = |&(face, cost): &(u64, u64)| {
            tlv(129, &[number(FACE_ID, face), number(COST, cost)].concat())
        };
        let face = |(&id, face): (&u64, &Face)| {
            [
                number(FACE_ID, id),
                tlv(114, face.uri.as_bytes()),
                number(132, 0),
                number(133, face.is_on_demand.into()),
            ]
            .concat()
        };
        let entries: Vec<_> = match what {
            "fib/list" => (self.fib.iter().filter(|(_, hops)| !hops.is_empty()))
                .map(|(name, hops)| [name.encode(), hops.iter().flat_map(hop).collect()].concat())
                .collect(),
            "faces/list" => self.faces.iter().map(face).collect(),
            "strategy-choice/list" => (self.strategies.iter())
                .map(|(prefix, chosen)| [prefix.encode(), tlv(STRATEGY, &chosen.encode())].concat())
                .collect(),
            "cs/info" => vec![number(CAPACITY, self.capacity)],
            _ => return None,
        };
        Some(entries.iter().flat_map(|entry| tlv(128, entry)).collect())
    }

    fn run(&mut self, what: &str, parameters: &[u8]) {
        let name = Name::decode(find(parameters, NAME).unwrap_or_default());
        let face = find_number(parameters, FACE_ID).unwrap_or(AGENT);
        match what {
            "rib/register" | "fib/add-nexthop" => {
                let (hops, cost) =
                    (self.fib.entry(name).or_default(), find_number(parameters, COST).unwrap());
                match hops.iter_mut().find(|hop| hop.0 == face) {
                    Some(hop) => hop.1 = cost,
                    None => hops.push((face, cost)),
                }
                hops.sort_by_key(|&(_, cost)| cost);
            }
            "rib/unregister" | "fib/remove-nexthop" => {
                self.fib.entry(name).or_default().retain(|hop| hop.0 != face)
            }
            "strategy-choice/set" => {
                let chosen = find(find(parameters, STRATEGY).unwrap(), NAME).unwrap();
                self.strategies.insert(name, Name::decode(chosen));
            }
            "strategy-choice/unset" => drop(self.strategies.remove(&name)),
            "cs/config" => self.capacity = find_number(parameters, CAPACITY).unwrap(),
            "cs/erase" => self.erased.push(name),
            "faces/update" => {}
            _ => panic!("{what} is no command"),
        }
    }
}
