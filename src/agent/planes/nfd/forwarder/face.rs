//! The connection to NFD: packets in and out, and who waits for which Data.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::BytesMut;
use foldhash::HashMap;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufWriter};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use crate::agent::planes::nfd::codec::{Data, FaceId, Interest, MAX_PACKET, Packet, Reason, tlv};
use crate::agent::recent::lock;

/// NFD may deliver a packet of the greatest size with a link header on top.
const MAX_FRAME: u64 = 2 * MAX_PACKET as u64;

const BUFFER_BYTES: usize = 1 << 16;

/// Packets that may wait in either direction.
const QUEUE: usize = 1024;

pub(crate) type Reply = Result<Data, NoData>;

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub(crate) enum NoData {
    #[error("the Interest got a Nack")]
    Nack(Reason),
    #[error("the Interest timed out")]
    Timeout,
}

/// By the prefix of the Data that they wait for.
type Waiters = Mutex<HashMap<Vec<u8>, Vec<(Interest, mpsc::Sender<Reply>)>>>;

pub(crate) struct Face {
    outgoing: mpsc::Sender<Vec<u8>>,
    waiters: Arc<Waiters>,
    tasks: [AbortOnDropHandle<io::Result<()>>; 2],
}

/// The Interests that NFD sends. They end with the connection, and no Data arrives unless they are read.
pub(crate) type Interests = mpsc::Receiver<Interest>;

impl Face {
    pub(crate) async fn connect(socket: &Path) -> io::Result<(Self, Interests)> {
        let (reader, writer) = UnixStream::connect(socket).await?.into_split();
        let ((outgoing, to_send), (incoming, interests)) =
            (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
        let waiters = Arc::new(Waiters::default());
        let tasks = [
            tokio::spawn(read(reader, waiters.clone(), incoming)),
            tokio::spawn(write(writer, to_send)),
        ];
        Ok((Self { outgoing, waiters, tasks: tasks.map(AbortOnDropHandle::new) }, interests))
    }

    /// Ends the connection, and with it the agent's routes, whoever still has this face.
    pub(crate) fn close(&self) {
        self.tasks.iter().for_each(AbortOnDropHandle::abort);
    }

    /// A frame that is too large is lost, as on any link.
    pub(crate) async fn send(&self, frame: Vec<u8>) {
        if frame.len() <= MAX_PACKET {
            drop(self.outgoing.send(frame).await);
        }
    }

    /// Sends an Interest, and waits for its reply as long as it lives.
    pub(crate) async fn ask(&self, interest: &Interest, hop: Option<FaceId>) -> Reply {
        let (key, (sender, replies)) = (interest.data_prefix().0, mpsc::channel(1));
        lock(&self.waiters).entry(key.clone()).or_default().push((interest.clone(), sender));
        let mut waiter = Waiter { face: self, key, replies };
        let asking = async {
            self.send(interest.frame(hop)).await;
            waiter.replies.recv().await
        };
        timeout(interest.lifetime, asking).await.ok().flatten().unwrap_or(Err(NoData::Timeout))
    }
}

/// Leaves the list of waiters when it is dropped.
struct Waiter<'a> {
    face: &'a Face,
    key: Vec<u8>,
    replies: mpsc::Receiver<Reply>,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.replies.close();
        let mut waiters = lock(&self.face.waiters);
        if let Some(same_name) = waiters.get_mut(&self.key) {
            same_name.retain(|(_, sender)| !sender.is_closed());
            if same_name.is_empty() {
                waiters.remove(&self.key);
            }
        }
    }
}

async fn read(
    mut socket: OwnedReadHalf,
    waiters: Arc<Waiters>,
    interests: mpsc::Sender<Interest>,
) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    loop {
        let length = tlv::whole_length(&buffer);
        if length > Some(MAX_FRAME) {
            return Err(io::Error::other("a frame is too long"));
        }
        let Some(length) =
            length.map(|length| length as usize).filter(|&length| length <= buffer.len())
        else {
            if buffer.capacity() - buffer.len() < MAX_PACKET {
                buffer.reserve(BUFFER_BYTES);
            }
            if socket.read_buf(&mut buffer).await? == 0 {
                return Ok(());
            }
            continue;
        };
        match Packet::parse(&buffer.split_to(length).freeze()) {
            Some(Packet::Interest(interest)) => drop(interests.send(interest).await),
            Some(Packet::Data(data)) => hand_out_data(&waiters, &data),
            Some(Packet::Nack(refused, reason)) => hand_out_nack(&waiters, &refused, reason),
            None => {}
        }
    }
}

fn hand_out_data(waiters: &Waiters, data: &Data) {
    let waiters = lock(waiters);
    let near = data.name.prefixes().filter_map(|prefix| waiters.get(prefix)).flatten();
    for (_, waiter) in near.filter(|(interest, _)| interest.is_answered_by(data)) {
        drop(waiter.try_send(Ok(data.clone())));
    }
}

/// NFD keeps only the latest of this face's Interests for a question, so its Nack is for them all.
fn hand_out_nack(waiters: &Waiters, refused: &Interest, reason: Reason) {
    let waiters = lock(waiters);
    let near = waiters.get(&refused.data_prefix().0).into_iter().flatten();
    let same: Vec<_> = near.filter(|(asked, _)| asked.question() == refused.question()).collect();
    let is_for_all = same.last().is_some_and(|(latest, _)| latest.nonce == refused.nonce);
    for (_, waiter) in same.iter().filter(|(asked, _)| is_for_all || asked.nonce == refused.nonce) {
        drop(waiter.try_send(Err(NoData::Nack(reason))));
    }
}

async fn write(socket: OwnedWriteHalf, mut frames: mpsc::Receiver<Vec<u8>>) -> io::Result<()> {
    let mut socket = BufWriter::with_capacity(BUFFER_BYTES, socket);
    while let Some(frame) = frames.recv().await {
        socket.write_all(&frame).await?;
        if frames.is_empty() {
            socket.flush().await?;
        }
    }
    Ok(())
}
