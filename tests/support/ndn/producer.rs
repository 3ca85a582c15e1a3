//! A producer that answers by a script, on a thread of its own.

use std::collections::BTreeMap;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::codec::{Data, Frame, Interest};
use super::face::Face;
use super::forwarder::Forwarder;
use super::process::{PATIENCE, wait_until};

pub struct Reply {
    pub frame: Frame,
    pub delay: Duration,
}

impl From<Frame> for Reply {
    fn from(frame: Frame) -> Self {
        Self { frame, delay: Duration::ZERO }
    }
}

impl From<Data> for Reply {
    fn from(data: Data) -> Self {
        Frame::of(data.encode()).into()
    }
}

#[derive(Default)]
struct State {
    interests: AtomicU64,
    is_frozen: AtomicBool,
}

/// It leaves its forwarder when it is dropped.
pub struct Producer {
    stream: UnixStream,
    state: Arc<State>,
}

impl Producer {
    /// `script` gets each Interest, and the frame that carried it.
    pub fn start(
        forwarder: &Forwarder,
        prefixes: &[&str],
        script: impl FnMut(&Interest, &Frame) -> Option<Reply> + Send + 'static,
    ) -> Self {
        let mut face = forwarder.face();
        for prefix in prefixes {
            let before = forwarder.next_hops(prefix);
            face.register(prefix);
            wait_until("the producer's route is live", || {
                forwarder.next_hops(prefix).iter().any(|hop| !before.contains(hop))
            });
        }
        let producer = Self { stream: face.stream(), state: Arc::default() };
        let state = producer.state.clone();
        std::thread::spawn(move || serve(face, &state, script));
        producer
    }

    /// How many have arrived so far.
    pub fn interests(&self) -> u64 {
        self.state.interests.load(Ordering::SeqCst)
    }

    /// A frozen producer keeps its routes, and answers nothing.
    pub fn set_frozen(&self, is_frozen: bool) {
        self.state.is_frozen.store(is_frozen, Ordering::SeqCst);
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        drop(self.stream.shutdown(Shutdown::Both));
    }
}

fn serve(
    mut face: Face,
    state: &State,
    mut script: impl FnMut(&Interest, &Frame) -> Option<Reply>,
) {
    let mut waiting = BTreeMap::<(Instant, u64), Frame>::new();
    while !face.is_closed() {
        let next = waiting.keys().next().map_or(Instant::now() + PATIENCE, |key| key.0);
        if let Some(frame) = face.receive(next)
            && let (Some(interest), None) = (frame.interest(), frame.nack)
        {
            let number = state.interests.fetch_add(1, Ordering::SeqCst);
            if !state.is_frozen.load(Ordering::SeqCst)
                && let Some(reply) = script(&interest, &frame)
            {
                waiting.insert((Instant::now() + reply.delay, number), reply.frame);
            }
        }
        while let Some(due) = waiting.first_entry().filter(|due| due.key().0 <= Instant::now()) {
            face.send(&due.remove());
        }
    }
}
