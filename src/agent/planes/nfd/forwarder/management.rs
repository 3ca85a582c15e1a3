//! NFD's management protocol: signed commands, datasets and notifications.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::time::sleep;

use super::fields::{CAPACITY, COST, FACE_ID};
use super::key::CommandSigner;
use super::session::Session;
use crate::agent::planes::nfd::codec::name::GENERIC;
use crate::agent::planes::nfd::codec::tlv::{element, find, find_number, number, to_number};
use crate::agent::planes::nfd::codec::{Data, FaceId, Interest, NAME, Name};
use crate::agent::recent::lock;
use crate::model::Timestamp;

const SEQUENCE_NUMBER: u64 = 58;
const CONTROL_RESPONSE: u64 = 101;
const STATUS_CODE: u64 = 102;
const STATUS_TEXT: u64 = 103;
const CONTROL_PARAMETERS: u64 = 104;
const FLAGS: u64 = 108;
const MASK: u64 = 112;

const LOCAL_FIELDS: u64 = 1;
const CONGESTION_MARKING: u64 = 4;
pub(crate) const CHILD_INHERIT: u64 = 1;
pub(crate) const CAPTURE: u64 = 2;

const FORBIDDEN: u64 = 403;

/// Commands that overtake each other are refused for their times, so one refusal proves nothing.
const ATTEMPTS_WITH_KEY: usize = 3;

/// Release 0.1 signed with a digest, so an NFD that obeyed it may not know the agent's key.
const ATTEMPTS_WITH_DIGEST: usize = 4;

const MAX_DATASET_SEGMENTS: u64 = 10_000;
const FIRST_SEGMENT_WAIT: Duration = Duration::from_secs(4);
const LATER_SEGMENT_WAIT: Duration = Duration::from_secs(1);

/// NFD erases 256 packets at a time.
const MAX_ERASURES: usize = 100_000;

#[derive(Debug, thiserror::Error)]
#[error("NFD refused {command}: {code} {text}")]
pub(crate) struct Refusal {
    command: String,
    code: u64,
    text: String,
}

impl Refusal {
    pub(crate) fn is_no_such_face(&self) -> bool {
        self.code == 410
    }
}

pub(crate) fn command_name(module: &str, verb: &str, parameters: &[Vec<u8>]) -> Name {
    let parameters = element(CONTROL_PARAMETERS, &parameters.concat());
    Name::of(&["localhost", "nfd", module, verb]).with(&element(GENERIC, &parameters))
}

/// How much of a dataset has arrived.
#[derive(Debug, PartialEq)]
pub(crate) enum Gathered {
    Whole,
    /// The name of the segment to ask for next.
    Lacks(Name),
}

/// Adds an answer to a dataset's entries. Returns `None` if it cannot lead to the dataset's end.
pub(crate) fn add_segment(
    entries: &mut Vec<u8>,
    data: &Data,
    is_first_answer: bool,
) -> Option<Gathered> {
    let (version, Some(got)) = data.name.object()? else { return None };
    // The Content Store may answer the first Interest with any segment.
    if is_first_answer && got > 0 {
        return Some(Gathered::Lacks(version.with_segment(0)));
    }
    entries.extend(data.content());
    if data.last_segment() == Some(got) {
        return Some(Gathered::Whole);
    }
    Some(Gathered::Lacks(version.with_segment(got.checked_add(1)?)))
}

impl Session {
    /// Runs a command, and returns the parameters of its answer.
    pub(crate) async fn command(
        &self,
        module: &str,
        verb: &str,
        parameters: &[Vec<u8>],
    ) -> Result<Vec<u8>> {
        let name = command_name(module, verb, parameters);
        for attempt in 0..ATTEMPTS_WITH_KEY + ATTEMPTS_WITH_DIGEST {
            let command = if attempt < ATTEMPTS_WITH_KEY {
                self.signer.with_key(&name)
            } else {
                CommandSigner::with_digest(&name, Timestamp::wall())
            };
            let data = match self.face.ask(&command, None).await {
                // NFD does not answer a digest where it wants a key.
                Err(_) if attempt >= ATTEMPTS_WITH_KEY => break,
                reply => reply.with_context(|| format!("NFD did not answer {module}/{verb}"))?,
            };
            let response = find(data.content(), CONTROL_RESPONSE).unwrap_or_default();
            match find_number(response, STATUS_CODE).unwrap_or(0) {
                200 => {
                    let mut modules = lock(&self.obeying_digests);
                    if attempt < ATTEMPTS_WITH_KEY {
                        modules.remove(module);
                    } else {
                        modules.insert(module.into());
                    }
                    return Ok(find(response, CONTROL_PARAMETERS).unwrap_or_default().into());
                }
                FORBIDDEN => sleep(Duration::from_millis(rand::random_range(2..20))).await,
                code => {
                    let text = find(response, STATUS_TEXT).unwrap_or_default();
                    let text = String::from_utf8_lossy(text).into();
                    bail!(Refusal { command: format!("{module}/{verb}"), code, text });
                }
            }
        }
        let file = self.signer.certificate_file.display();
        bail!("NFD refused {module}/{verb}: {FORBIDDEN}; have nfd.conf trust {file} for `{module}`")
    }

    /// Says so if the agent is obeyed only because any application would be.
    pub(super) fn key_problem(&self) -> Option<String> {
        let modules = Vec::from_iter(lock(&self.obeying_digests).iter().cloned()).join(", ");
        let file = self.signer.certificate_file.display();
        (!modules.is_empty()).then(|| {
            format!(
                "NFD refuses the agent's key for {modules}, but obeys a command with only a \
                 digest: have nfd.conf trust {file}"
            )
        })
    }

    /// The entries of a dataset, or `None` if NFD gives only a part. It keeps 256 segments, and so
    /// loses the first ones of a larger dataset before anybody can ask for them.
    pub(crate) async fn dataset(&self, module: &str, name: &str) -> Result<Option<Vec<u8>>> {
        let mut asked = Name::of(&["localhost", "nfd", module, name]);
        if self.takes_unique_names() {
            // Under the plain name, NFD repeats its last answer for a second.
            asked = asked.with(&element(GENERIC, &rand::random::<[u8; 8]>()));
        }
        let first = self.face.ask(&Interest::for_latest(asked, FIRST_SEGMENT_WAIT), None).await;
        let mut data = first.with_context(|| format!("NFD did not give {module}/{name}"))?;
        let mut entries = Vec::new();
        for answers in 0..MAX_DATASET_SEGMENTS {
            let next = match add_segment(&mut entries, &data, answers == 0) {
                Some(Gathered::Whole) => return Ok(Some(entries)),
                Some(Gathered::Lacks(next)) => Interest::new(next, LATER_SEGMENT_WAIT),
                None => break,
            };
            let Ok(segment) = self.face.ask(&next, None).await else { break };
            data = segment;
        }
        Ok(None)
    }

    pub(crate) async fn whole_dataset(&self, module: &str, name: &str) -> Result<Vec<u8>> {
        let entries = self.dataset(module, name).await?;
        entries.with_context(|| format!("NFD gave only a part of {module}/{name}"))
    }

    /// Finds out whether NFD answers for a dataset whose name has a further component.
    pub(crate) async fn try_unique_names(&self) -> bool {
        let name = Name::of(&["localhost", "nfd", "cs", "info", "now"]);
        self.face.ask(&Interest::for_latest(name, LATER_SEGMENT_WAIT), None).await.is_ok()
    }

    /// Calls `notify` whenever a face comes, goes or changes.
    pub(crate) async fn follow_face_events(&self, notify: impl Fn()) {
        const WAIT: Duration = Duration::from_secs(30);
        let stream = Name::of(&["localhost", "nfd", "faces", "events"]);
        let mut next = None;
        loop {
            let interest = match next {
                Some(next) => Interest::new(stream.with(&number(SEQUENCE_NUMBER, next)), WAIT),
                None => Interest::for_latest(stream.clone(), WAIT),
            };
            let event = self.face.ask(&interest, None).await.ok();
            next = event.and_then(|event| {
                to_number(event.name.split_last(SEQUENCE_NUMBER)?.1)?.checked_add(1)
            });
            match next {
                Some(_) => notify(),
                None => sleep(Duration::from_secs(1)).await,
            }
        }
    }

    /// Has NFD say where packets come from and take the agent's choice of next hop. It must put no
    /// congestion marks on this face, which a consumer's path would otherwise not have. Returns the
    /// id of this face.
    pub(crate) async fn set_up_face(&self) -> Result<FaceId> {
        let flags = [number(FLAGS, LOCAL_FIELDS), number(MASK, LOCAL_FIELDS | CONGESTION_MARKING)];
        let answer = self.command("faces", "update", &flags).await?;
        find_number(&answer, FACE_ID).context("NFD did not name the agent's face")
    }

    /// The route goes when the face does.
    pub(crate) async fn register(&self, prefix: &Name, flags: u64) -> Result<()> {
        let parameters = [element(NAME, &prefix.0), number(COST, 0), number(FLAGS, flags)];
        self.command("rib", "register", &parameters).await.map(drop)
    }

    /// Empties NFD's Content Store of all that is under a prefix.
    pub(crate) async fn erase(&self, prefix: &Name) -> Result<()> {
        for _ in 0..MAX_ERASURES {
            let answer = self.command("cs", "erase", &[element(NAME, &prefix.0)]).await?;
            if find(&answer, CAPACITY).is_none() {
                return Ok(());
            }
        }
        bail!("NFD's Content Store fills under {prefix} as fast as it is erased")
    }
}
