//! An application's connection to a forwarder, over its Unix socket.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use super::codec::{Data, Frame, Interest, Name, find, find_number, kind, tlv};
use super::process::wait_until;

const DEFAULT_LIFETIME_MS: u64 = 4000;

/// What a consumer gets for an Interest.
#[derive(Clone, PartialEq, Eq)]
pub enum Answer {
    Data { wire: Vec<u8>, is_marked: bool },
    Nack(u64),
    Timeout,
}

impl Answer {
    pub fn unmarked(data: &Data) -> Self {
        Self::Data { wire: data.encode(), is_marked: false }
    }

    pub fn data(&self) -> Option<Data> {
        match self {
            Self::Data { wire, .. } => Some(Data::decode(wire)),
            _ => None,
        }
    }
}

impl std::fmt::Debug for Answer {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Data { wire, is_marked } => {
                let Data { name, content, .. } = Data::decode(wire);
                let start = String::from_utf8_lossy(&content[..content.len().min(70)]);
                let mark = if *is_marked { ", marked" } else { "" };
                write!(out, "Data({name}, {} bytes{mark}, {start:?})", wire.len())
            }
            Self::Nack(reason) => write!(out, "Nack({reason})"),
            Self::Timeout => write!(out, "Timeout"),
        }
    }
}

pub struct Face {
    stream: UnixStream,
    received: Vec<u8>,
    is_closed: bool,
}

impl Face {
    pub fn connect(socket: &Path) -> Self {
        Self::over(UnixStream::connect(socket).expect("the forwarder listens"))
    }

    pub fn over(stream: UnixStream) -> Self {
        Self { stream, received: Vec::new(), is_closed: false }
    }

    pub fn stream(&self) -> UnixStream {
        self.stream.try_clone().unwrap()
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub fn send(&mut self, frame: &Frame) {
        self.is_closed |= self.stream.write_all(&frame.encode()).is_err();
    }

    /// The next frame, unless the deadline passes or the connection ends first.
    pub fn receive(&mut self, deadline: Instant) -> Option<Frame> {
        let mut buffer = [0; 1 << 14];
        while !self.is_closed {
            if let Some(frame) = Frame::take(&mut self.received) {
                return Some(frame);
            }
            let left = deadline.checked_duration_since(Instant::now())?;
            self.stream.set_read_timeout(Some(left.max(Duration::from_micros(1)))).unwrap();
            match self.stream.read(&mut buffer).map_err(|error| error.kind()) {
                Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Ok(0) | Err(_) => self.is_closed = true,
                Ok(length) => self.received.extend(&buffer[..length]),
            }
        }
        None
    }

    /// Waits for the answer to an Interest that was sent, and drops whatever else arrives.
    pub fn answer(&mut self, interest: &Interest, wait: Duration) -> Answer {
        let deadline = Instant::now() + wait;
        while let Some(frame) = self.receive(deadline) {
            if let Some(reason) = frame.nack {
                if frame.interest().is_some_and(|refused| refused.nonce == interest.nonce) {
                    return Answer::Nack(reason);
                }
            } else if frame.data().is_some() && interest.matches(&frame.packet) {
                let is_marked = frame.congestion_mark.is_some_and(|mark| mark > 0);
                return Answer::Data { wire: frame.packet, is_marked };
            }
        }
        Answer::Timeout
    }

    /// Sends an Interest once, and waits for as long as it lives.
    pub fn ask(&mut self, interest: &Interest) -> Answer {
        self.send(&Frame::of(interest.encode()));
        let lifetime = interest.lifetime_ms.unwrap_or(DEFAULT_LIFETIME_MS);
        self.answer(interest, Duration::from_millis(lifetime))
    }

    /// The status code of a command such as `rib/register`, if it is answered.
    pub fn command(&mut self, verb: &str, parameters: &[u8]) -> Option<u64> {
        let name = Name::parse(&format!("/localhost/nfd/{verb}"))
            .with(kind::GENERIC, &tlv(kind::CONTROL_PARAMETERS, parameters));
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
        let response = self.ask(&Interest::new(name).signed(now)).data()?;
        find_number(find(&response.content, kind::CONTROL_RESPONSE)?, kind::STATUS_CODE)
    }

    /// The forwarder refuses a command that shares its millisecond with another, so it is repeated.
    pub fn register(&mut self, prefix: &str) {
        let parameters = Name::parse(prefix).encode();
        wait_until("the prefix is registered", || {
            self.command("rib/register", &parameters) == Some(200)
        });
    }
}
