//! Long answers, in pages or as streams.

use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Response, Status};

use crate::wire::{Malformed, chunks, v1};

const MAX_PAGE: usize = 1000;

/// A page also ends at this size, so that long names keep it within a message.
const MAX_PAGE_BYTES: usize = 2 << 20;

pub(crate) type Parts<T> = ReceiverStream<Result<T, Status>>;

/// The first page of a list, and the token for the rest.
pub(crate) fn page<T: prost::Message>(
    items: impl Iterator<Item = T>,
    size: u32,
    token: impl Fn(&T) -> String,
) -> (Vec<T>, String) {
    let size = if size == 0 { MAX_PAGE } else { MAX_PAGE.min(size as usize) };
    let mut items = items.peekable();
    let mut page = Vec::new();
    let mut bytes = 0;
    while let Some(item) = items.next_if(|_| page.len() < size && bytes < MAX_PAGE_BYTES) {
        bytes += item.encoded_len();
        page.push(item);
    }
    let token = items.peek().and(page.last()).map(token).unwrap_or_default();
    (page, token)
}

/// For lists that run from the highest number down.
pub(super) fn number_before(token: &str) -> Result<u64, Malformed> {
    if token.is_empty() {
        Ok(u64::MAX)
    } else {
        token.parse().map_err(|_| Malformed("the page token is not from this list".into()))
    }
}

/// Makes a stream off the async threads, as fast as it is read. `send` fails once nobody reads.
pub(crate) fn stream<T: Send + 'static>(
    make: impl FnOnce(&dyn Fn(T) -> Option<()>) -> Option<()> + Send + 'static,
) -> Response<Parts<T>> {
    fallible_stream(|send| make(&|part| send(Ok(part))))
}

/// Like [`stream`], for one that may end in an error.
pub(super) fn fallible_stream<T: Send + 'static>(
    make: impl FnOnce(&dyn Fn(Result<T, Status>) -> Option<()>) -> Option<()> + Send + 'static,
) -> Response<Parts<T>> {
    let (sender, receiver) = mpsc::channel(1);
    let runtime = tokio::runtime::Handle::current();
    spawn_blocking(move || {
        // A client that stops reading must not hold a thread for ever. It gets an error, so that it
        // does not mistake what it has read for the whole answer.
        let read_timeout = std::time::Duration::from_secs(60);
        if make(&|part| runtime.block_on(sender.send_timeout(part, read_timeout)).ok()).is_none() {
            runtime.spawn(async move {
                sender
                    .send(Err(Status::deadline_exceeded("the answer was not read in time")))
                    .await
                    .ok()
            });
        }
    });
    Response::new(ReceiverStream::new(receiver))
}

pub(super) fn replica_chunks<'a>(
    replicas: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> impl Iterator<Item = Vec<v1::Replica>> {
    chunks(
        replicas.into_iter().map(|(router, content)| v1::Replica {
            router: router.into(),
            content: content.into(),
        }),
    )
}
