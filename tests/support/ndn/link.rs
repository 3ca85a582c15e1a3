//! Links between forwarders: a veth pair, with a permanent face made from each end.

use std::ops::Sub;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use super::forwarder::{Forwarder, PORT, field};
use super::process::output;

/// How long NFD may repeat a list that it has made, and a little more.
pub const LIST_FRESHNESS: Duration = Duration::from_millis(1100);

pub struct Link {
    /// The remote URI that each end's face has.
    pub uris: [String; 2],
    /// The id of each end's face.
    pub faces: [u64; 2],
}

impl Link {
    pub fn udp(a: &Forwarder, b: &Forwarder) -> Self {
        Self::new("udp4", a, b)
    }

    /// `scheme` is `udp4` or `tcp4`.
    pub fn new(scheme: &str, a: &Forwarder, b: &Forwarder) -> Self {
        static MADE: AtomicU16 = AtomicU16::new(0);
        let number = MADE.fetch_add(1, Ordering::Relaxed);
        let address = |end: usize| format!("10.{}.{}.{}", number >> 8, number & 255, end + 1);
        let ip = |forwarder: &Forwarder, arguments: String| {
            output(forwarder.inside("ip").args(arguments.split(' ')))
        };
        let (device, far) = (format!("link{number}"), b.namespace());
        ip(a, format!("link add name {device} type veth peer name {device} netns {far}"));
        for (end, forwarder) in [a, b].into_iter().enumerate() {
            ip(forwarder, format!("address add {}/24 dev {device}", address(end)));
            ip(forwarder, format!("link set {device} up"));
        }
        let uris = [1, 0].map(|other| format!("{scheme}://{}:{PORT}", address(other)));
        let mut link = Self { uris, faces: [0; 2] };
        link.open(0, a);
        link.open(1, b);
        link
    }

    /// Makes one end's face, which a forwarder forgets when it restarts.
    pub fn open(&mut self, end: usize, forwarder: &Forwarder) {
        let made = forwarder.nfdc(&format!("face create {} persistency permanent", self.uris[end]));
        self.faces[end] = field(&made, "id").parse().unwrap();
    }
}

/// Packets that NFD's own counters saw.
#[derive(Debug, Clone, Copy, Default)]
pub struct Traffic {
    pub interests: u64,
    pub data: u64,
    pub bytes: u64,
}

impl Sub for Traffic {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            interests: self.interests - earlier.interests,
            data: self.data - earlier.data,
            bytes: self.bytes - earlier.bytes,
        }
    }
}

/// What has passed these forwarders' links so far. `directions` has `in`, `out` or both.
pub fn traffic<'a>(
    forwarders: impl IntoIterator<Item = &'a Forwarder>,
    directions: &[&str],
) -> Traffic {
    std::thread::sleep(LIST_FRESHNESS);
    let faces: String = forwarders.into_iter().map(|nfd| nfd.nfdc("face list")).collect();
    let mut total = Traffic::default();
    for face in faces.lines().filter(|face| face.contains("non-local")) {
        for direction in directions {
            let counters = face.split_once(&format!("{direction}={{")).expect("counters").1;
            let count = |unit| {
                let number = counters.split([' ', '}']).find_map(|word| word.strip_suffix(unit));
                number.unwrap().parse::<u64>().unwrap()
            };
            total.interests += count('i');
            total.data += count('d');
            total.bytes += count('B');
        }
    }
    total
}
