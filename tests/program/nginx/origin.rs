//! A web server whose answers a test can change. It notes every request.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use crate::harness::PATIENCE;

#[derive(Debug, Clone)]
pub struct Request {
    pub method: String,
    pub target: String,
    /// With names in lower case.
    pub fields: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }
}

/// It starts as a 200 that may be stored for an hour, with an `ETag` and ranges.
pub struct Reply {
    pub status: u16,
    pub fields: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub framing: Framing,
    /// Holds back the second half of the body.
    pub halfway: Option<Gate>,
}

pub enum Framing {
    Length,
    Chunked,
    Endless,
    /// The connection closes halfway through the stated length.
    Cut,
}

impl Reply {
    /// Replaces a field. An empty value removes it.
    pub fn set(&mut self, name: &str, value: &str) {
        self.fields.retain(|(other, _)| !other.eq_ignore_ascii_case(name));
        self.fields.extend((!value.is_empty()).then(|| (name.into(), value.into())));
    }

    fn field(&self, name: &str) -> Option<&str> {
        self.fields.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, v)| &**v)
    }
}

/// Holds threads back until it is opened.
#[derive(Clone, Default)]
pub struct Gate(Arc<(Mutex<bool>, Condvar)>);

impl Gate {
    pub fn wait(&self) {
        let (is_open, opened) = &*self.0;
        drop(opened.wait_timeout_while(is_open.lock().unwrap(), PATIENCE, |is_open| !*is_open));
    }

    pub fn open(&self) {
        let (is_open, opened) = &*self.0;
        *is_open.lock().unwrap() = true;
        opened.notify_all();
    }
}

type Rule = Arc<dyn Fn(&Request, &mut Reply) + Send + Sync>;

#[derive(Default)]
struct State {
    is_stopped: bool,
    /// Each with the status that it got, once it has one.
    requests: Vec<(Request, u16)>,
    sent_bytes: usize,
    changes: BTreeMap<String, usize>,
    rules: Vec<(String, Rule)>,
}

#[derive(Clone)]
pub struct Origin {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

/// What a path holds after some changes. One under `/big` takes three units of 16 KiB, and one under
/// `/film` has 300,000 bytes.
pub fn bytes(path: &str, changes: usize) -> Vec<u8> {
    let path = path.split('?').next().unwrap();
    let length = match path.split('/').nth(1) {
        Some("big") => 40_000,
        Some("film") => 300_000,
        _ => 10_000,
    };
    // Its length is prime, so no two slices are alike.
    let mut bytes =
        format!("{:.<251}", format!("{changes}{path}")).repeat(length / 251 + 1).into_bytes();
    bytes.truncate(length);
    bytes
}

impl Origin {
    /// It lasts as long as the tests do, unless it is stopped.
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = Self { address: listener.local_addr().unwrap(), state: Arc::default() };
        let served = origin.clone();
        std::thread::spawn(move || {
            for stream in listener
                .incoming()
                .flatten()
                .take_while(|_| !served.state.lock().unwrap().is_stopped)
            {
                let origin = served.clone();
                std::thread::spawn(move || origin.answer(stream));
            }
        });
        origin
    }

    /// From now on, its address refuses connections.
    pub fn stop(&self) {
        self.state.lock().unwrap().is_stopped = true;
        drop(TcpStream::connect(self.address));
    }

    /// Changes the replies for targets with a prefix. Later rules see what earlier ones did.
    pub fn on(&self, prefix: &str, rule: impl Fn(&Request, &mut Reply) + Send + Sync + 'static) {
        self.state.lock().unwrap().rules.push((prefix.into(), Arc::new(rule)));
    }

    /// Gives the replies for a prefix one field.
    pub fn with(&self, prefix: &str, name: &'static str, value: &'static str) {
        self.on(prefix, move |_, reply| reply.set(name, value));
    }

    /// Holds the GETs for a prefix back until the gate is opened.
    pub fn gate(&self, prefix: &str) -> Gate {
        let gate = Gate::default();
        let closed = gate.clone();
        self.on(prefix, move |request, _| {
            if request.method == "GET" {
                closed.wait();
            }
        });
        gate
    }

    /// The requests whose target has a prefix, each with its status.
    pub fn seen(&self, prefix: &str) -> Vec<(Request, u16)> {
        let state = self.state.lock().unwrap();
        state.requests.iter().filter(|(seen, _)| seen.target.starts_with(prefix)).cloned().collect()
    }

    pub fn requests(&self, prefix: &str) -> usize {
        self.seen(prefix).len()
    }

    pub fn sent_bytes(&self) -> usize {
        self.state.lock().unwrap().sent_bytes
    }

    pub fn change(&self, path: &str) {
        *self.state.lock().unwrap().changes.entry(path.into()).or_default() += 1;
    }

    fn answer(&self, mut stream: TcpStream) -> Option<()> {
        let request = read_request(&stream)?;
        let path = request.target.split('?').next()?;
        let (number, changes, rules) = {
            let mut state = self.state.lock().unwrap();
            state.requests.push((request.clone(), 0));
            (
                state.requests.len() - 1,
                state.changes.get(path).copied().unwrap_or(0),
                state.rules.clone(),
            )
        };
        if request.field("upgrade") == "websocket" {
            let head = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n";
            stream.write_all(head.as_bytes()).ok()?;
            return std::io::copy(&mut &stream, &mut &stream).ok().map(drop);
        }
        let fields = [
            ("Content-Type", "video/x-test"),
            ("ETag", &format!("\"{changes}\"")),
            ("Accept-Ranges", "bytes"),
            ("Cache-Control", "max-age=3600"),
        ];
        let fields = fields.map(|(name, value)| (name.into(), value.into())).into();
        let body = bytes(path, changes);
        let mut reply =
            Reply { status: 200, fields, body, framing: Framing::Length, halfway: None };
        for (_, rule) in rules.iter().filter(|(prefix, _)| request.target.starts_with(prefix)) {
            rule(&request, &mut reply);
        }
        if !matches!(&*request.method, "GET" | "HEAD") && reply.status < 400 {
            self.change(path);
        } else if reply.status == 200 {
            apply_conditions(&request, &mut reply);
        }
        {
            let mut state = self.state.lock().unwrap();
            state.requests[number].1 = reply.status;
            state.sent_bytes += reply.body.len();
        }
        write_reply(&mut stream, reply, request.method != "HEAD").ok()
    }
}

fn read_request(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let lines = (&mut reader).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let mut words = head.first()?.split(' ').map(String::from);
    let fields = head[1..].iter().filter_map(|line| line.split_once(": "));
    let fields: BTreeMap<_, _> =
        fields.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect();
    let mut body =
        vec![0; fields.get("content-length").map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).ok()?;
    Some(Request { method: words.next()?, target: words.next()?, fields, body })
}

fn apply_conditions(request: &Request, reply: &mut Reply) {
    let (tag, total) = (reply.field("etag").unwrap_or("none").to_owned(), reply.body.len());
    let range =
        request.field("range").strip_prefix("bytes=").and_then(|range| range.split_once('-'));
    let if_range = request.field("if-range");
    let has_ranges = reply.field("accept-ranges").is_some()
        && ["", &tag].contains(&if_range)
        && !if_range.starts_with('W');
    if request.field("if-none-match") == tag {
        (reply.status, reply.body) = (304, Vec::new());
    } else if let Some((first, last)) = range.filter(|_| has_ranges) {
        let (first, end) =
            (first.parse().unwrap(), last.parse().map_or(total, |last: usize| total.min(last + 1)));
        if first < total {
            (reply.status, reply.body) = (206, reply.body[first..end].into());
            reply.set("Content-Range", &format!("bytes {first}-{}/{total}", end - 1));
        } else {
            (reply.status, reply.body) = (416, Vec::new());
        }
    }
}

fn write_reply(stream: &mut TcpStream, mut reply: Reply, has_body: bool) -> std::io::Result<()> {
    let is_chunked =
        matches!(reply.framing, Framing::Chunked | Framing::Endless) && reply.status != 304;
    if is_chunked {
        reply.set("Transfer-Encoding", "chunked");
    } else if reply.status != 304 {
        reply.set("Content-Length", &reply.body.len().to_string());
    }
    let fields: String =
        reply.fields.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    stream.write_all(
        format!("HTTP/1.1 {} Some\r\nConnection: close\r\n{fields}\r\n", reply.status).as_bytes(),
    )?;
    if !has_body {
        return Ok(());
    }
    let mut send = |part: &[u8]| match is_chunked {
        true => {
            stream.write_all(&[format!("{:x}\r\n", part.len()).as_bytes(), part, b"\r\n"].concat())
        }
        false => stream.write_all(part),
    };
    let (first, second) = reply.body.split_at(reply.body.len() / 2);
    send(first)?;
    reply.halfway.inspect(Gate::wait);
    match reply.framing {
        Framing::Cut => Ok(()),
        Framing::Endless => (0..3000).try_for_each(|_| {
            std::thread::sleep(Duration::from_millis(100));
            send(&[b'~'; 2000])
        }),
        _ => send(second).and_then(|()| send(b"")),
    }
}
