//! What routers send: registrations, reports in chunks, and feedback on the stream.

use bytes::Bytes;

use super::load::inflows_from;
use super::v1::follow_request::Message as FollowMessage;
use super::{Malformed, chunks, link_to_neighbour, v1};
use crate::model::{
    Counts, Feedback, Name, Outcomes, Profile, Registration, Report, ReportNumber, UNHOLDABLE,
};

/// The most that one report may take: its names, and 32 bytes for each.
const MAX_REPORT_BYTES: usize = 64 << 20;

impl From<&Registration> for v1::RegisterRequest {
    fn from(registration: &Registration) -> Self {
        Self {
            router: registration.router.clone(),
            incarnation: registration.incarnation,
            capacity: registration.capacity,
            adaptive: registration.adaptive,
            neighbours: registration.links.iter().map(Into::into).collect(),
            issued: Vec::new(),
            max_load: registration.profile.max_load,
            zone: registration.profile.zone.as_deref().unwrap_or_default().into(),
            follows_shares: !registration.profile.ignores_shares,
        }
    }
}

impl From<ReportNumber> for v1::ReportNumber {
    fn from(ReportNumber { incarnation, sequence }: ReportNumber) -> Self {
        Self { incarnation, sequence }
    }
}

impl From<v1::ReportNumber> for ReportNumber {
    fn from(v1::ReportNumber { incarnation, sequence }: v1::ReportNumber) -> Self {
        Self { incarnation, sequence }
    }
}

impl From<v1::RegisterRequest> for Registration {
    fn from(request: v1::RegisterRequest) -> Self {
        let v1::RegisterRequest { router, incarnation, capacity, neighbours, adaptive, .. } =
            request;
        let link = |to| link_to_neighbour(&router, to);
        Self {
            links: neighbours.into_iter().map(link).collect(),
            router,
            incarnation,
            capacity,
            adaptive,
            profile: Profile::registered(request.max_load, &request.zone, request.follows_shares),
        }
    }
}

/// A report as one message, however large.
impl From<&Report> for v1::ReportRequest {
    fn from(report: &Report) -> Self {
        let count =
            |(content, requests): (&str, u64)| v1::Count { content: content.into(), requests };
        Self {
            router: report.router.clone(),
            incarnation: report.incarnation,
            sequence: report.sequence,
            counts: report.counts.iter().map(count).collect(),
            unnamed_requests: report.unnamed,
            last: true,
            outcomes: report.outcomes.to_field(),
        }
    }
}

impl From<v1::ReportRequest> for Report {
    fn from(request: v1::ReportRequest) -> Self {
        Self {
            router: request.router,
            incarnation: request.incarnation,
            sequence: request.sequence,
            counts: request
                .counts
                .into_iter()
                .map(|count| (count.content, count.requests))
                .collect(),
            unnamed: request.unnamed_requests,
            outcomes: request.outcomes.unwrap_or_default().into(),
        }
    }
}

pub(crate) fn report_chunks(report: &Report) -> Vec<v1::ReportRequest> {
    let mut whole = v1::ReportRequest::from(report);
    let mut counts = chunks(std::mem::take(&mut whole.counts));
    let mut messages =
        vec![v1::ReportRequest { counts: counts.next().unwrap_or_default(), last: false, ..whole }];
    messages.extend(counts.map(|counts| v1::ReportRequest { counts, ..Default::default() }));
    if let Some(message) = messages.last_mut() {
        message.last = true;
    }
    messages
}

/// A `ReportRequest` as the daemon reads it: the names stay in the buffer that they came in.
#[derive(Clone, prost::Message)]
pub struct ReportChunk {
    #[prost(string, tag = 1)]
    pub(crate) router: String,
    #[prost(uint64, tag = 2)]
    incarnation: u64,
    #[prost(uint64, tag = 3)]
    sequence: u64,
    #[prost(message, repeated, tag = 4)]
    counts: Vec<RawCount>,
    #[prost(uint64, tag = 5)]
    unnamed_requests: u64,
    #[prost(bool, tag = 6)]
    last: bool,
    #[prost(message, optional, tag = 7)]
    outcomes: Option<v1::Outcomes>,
}

#[derive(Clone, prost::Message)]
struct RawCount {
    #[prost(bytes = "bytes", tag = 1)]
    content: Bytes,
    #[prost(uint64, tag = 2)]
    requests: u64,
}

/// A report that is still arriving.
#[derive(Default)]
pub(crate) struct ReportUpload {
    report: Option<Report>,
    bytes: usize,
}

impl ReportUpload {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Takes a chunk, and returns the report if that was its last.
    pub(crate) fn push(&mut self, chunk: ReportChunk) -> Result<Option<Report>, Malformed> {
        let ReportChunk { router, incarnation, sequence, counts, unnamed_requests, last, outcomes } =
            chunk;
        let names = counts.iter().map(|count| count.content.len()).sum();
        self.bytes += router.len() + names + 32 * (counts.len() + 1);
        if self.bytes > MAX_REPORT_BYTES {
            let limit = MAX_REPORT_BYTES >> 20;
            return Err(Malformed(format!(
                "the report is larger than {limit} MiB: split it into several"
            )));
        }
        let report = self.report.get_or_insert(Report {
            router,
            incarnation,
            sequence,
            counts: Counts::default(),
            unnamed: 0,
            outcomes: Outcomes::default(),
        });
        report.unnamed = report.unnamed.saturating_add(unnamed_requests);
        report.outcomes += outcomes.unwrap_or_default().into();
        report.counts.reserve(counts.len(), names);
        for RawCount { content, requests } in &counts {
            let content = str::from_utf8(content)
                .map_err(|_| Malformed("a content name is not UTF-8".into()))?;
            report.counts.push(content, *requests);
        }
        Ok(self.report.take_if(|_| last))
    }
}

impl From<(&str, u64)> for v1::Size {
    fn from((content, units): (&str, u64)) -> Self {
        Self { content: content.to_owned(), units: if units == UNHOLDABLE { 0 } else { units } }
    }
}

impl From<v1::Size> for (Name, u64) {
    fn from(v1::Size { content, units }: v1::Size) -> Self {
        (content.into(), if units == 0 { UNHOLDABLE } else { units.min(UNHOLDABLE) })
    }
}

impl From<Feedback> for v1::FollowRequest {
    fn from(feedback: Feedback) -> Self {
        let message = match feedback {
            Feedback::Ack(version) => FollowMessage::Ack(version.into()),
            Feedback::Nack { version, reason } => {
                FollowMessage::Nack(v1::Nack { version: Some(version.into()), reason })
            }
            Feedback::News(news) => FollowMessage::News(news.into()),
            Feedback::Purged { number, removed } => {
                FollowMessage::Purged(v1::Purged { number, removed })
            }
            Feedback::Health(health) => FollowMessage::Health(health.into()),
            Feedback::Prefetched(progress) => FollowMessage::Prefetched(progress.into()),
            Feedback::Inflows(inflows) => FollowMessage::Inflows(inflows.into_iter().collect()),
            Feedback::Fill(fill) => FollowMessage::Fill(fill.into()),
            Feedback::Sizes(sizes) => FollowMessage::Sizes(v1::Sizes {
                sizes: sizes.iter().map(|(content, units)| (&**content, *units).into()).collect(),
            }),
        };
        Self { message: Some(message) }
    }
}

impl TryFrom<FollowMessage> for Feedback {
    type Error = Malformed;

    fn try_from(message: FollowMessage) -> Result<Self, Malformed> {
        match message {
            FollowMessage::Hello(_) => Err(Malformed("a stream has only one hello".into())),
            FollowMessage::Ack(version) => Ok(Self::Ack(version.into())),
            FollowMessage::Nack(v1::Nack { version, reason }) => {
                let version =
                    version.ok_or_else(|| Malformed::missing("the version of the nack"))?;
                Ok(Self::Nack { version: version.into(), reason })
            }
            FollowMessage::News(news) => Ok(Self::News(news.try_into()?)),
            FollowMessage::Purged(v1::Purged { number, removed }) => {
                Ok(Self::Purged { number, removed })
            }
            FollowMessage::Health(health) => Ok(Self::Health(health.into())),
            FollowMessage::Prefetched(progress) => Ok(Self::Prefetched(progress.into())),
            FollowMessage::Inflows(inflows) => inflows_from(inflows).map(Self::Inflows),
            FollowMessage::Fill(fill) => Ok(Self::Fill(fill.into())),
            FollowMessage::Sizes(v1::Sizes { sizes }) => {
                Ok(Self::Sizes(sizes.into_iter().map(Into::into).collect()))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::model::ServedBy;

    #[test]
    fn a_report_beyond_the_message_limit_arrives_whole_and_only_at_its_end() {
        let counts = (0..5000).map(|n| (format!("/{n:01000}"), n)).collect();
        let outcomes = Outcomes::of(ServedBy::Peer, 6, Some(7.0), true);
        let report = Report {
            router: "a".into(),
            incarnation: 3,
            sequence: 4,
            counts,
            unnamed: 5,
            outcomes,
        };
        let received =
            |sent: &v1::ReportRequest| ReportChunk::decode(&*sent.encode_to_vec()).unwrap();
        let mut messages: Vec<_> = report_chunks(&report).iter().map(received).collect();
        assert!(messages.len() > 16 && messages.iter().all(|m| m.encoded_len() < 300 << 10));

        let (last, mut upload) = (messages.pop().unwrap(), ReportUpload::default());
        assert!(messages.into_iter().all(|message| upload.push(message).unwrap().is_none()));
        assert_eq!(upload.push(last).unwrap(), Some(report));
    }
}
