//! The keys under which servers, CDNs and data sets log each field.
//!
//! Keys are compared without case and punctuation, so `client_ip` is `ClientIP`.

use super::fields::Field;
use crate::formats::csv::plain_heading;

/// For each field, the best key first.
const KEYS: [(Field, &str); 15] = [
    (
        Field::Time,
        "time timestamp ts timeiso8601 msec timelocal startutc starttime edgestarttimestamp \
         datetime reqtimesec eventtime requesttimestamp timestart startlocal timeutc timegenerated \
         unixtime unixtimestamp epoch clocktime realtime relativeunix requesttime createdat \
         edgeendtimestamp requestdate prefixtime t",
    ),
    (Field::Date, "date day logdate datelocal"),
    (Field::Router, "router node"),
    (Field::Location, "xedgelocation edgecolocode serverdatacenter datacenter pop colo"),
    (
        Field::Client,
        "client clientip remoteaddr ip remoteip cip clienthost cliip clientaddr clientaddress \
         clientipaddress remoteaddress remotehost remote downstreamremoteaddress sourceip \
         sourceaddress srcip csip requestip proxyprotocoladdr ipaddress ipid clientid realip httpxrealip httpxforwardedfor \
         xforwardedfor",
    ),
    (
        Field::Method,
        "method requestmethod csmethod httpmethod clientrequestmethod reqmethod verb httpverb requestverb op operation \
         request",
    ),
    (
        Field::Host,
        "xhostheader clientrequesthost requesthost reqhost httphost authority vhost virtualhost \
         hostheader cshost host urldomain domain servername",
    ),
    (
        Field::Content,
        "content prefix name requesturi clientrequesturi url urloriginal requrl requesturl requri \
         pathandquery originalurl urlfull csuri xenvoyoriginalpath xenvoyoriginpath target \
         objectid objid object contentid obj contentname cachekey key hashedpathquery \
         hashedhostpathquery lbn package item itemid id",
    ),
    (Field::Request, "request requestline httprequest firstline"),
    (
        Field::Path,
        "uri path csuristem csuripath requestpath reqpath clientrequestpath urlpath uripath",
    ),
    (Field::Query, "csuriquery querystring querystr requestquery urlquery query args"),
    (
        Field::Status,
        "status statuscode scstatus edgeresponsestatus downstreamstatus responsestatus \
         responsecode responsestatuscode httpstatus httpstatuscode respstatus elbstatuscode \
         httpcode response code",
    ),
    (
        Field::Bytes,
        "sccontentlen bodybytessent edgeresponsebodybytes responsebodysize responsebodybytes \
         downstreamcontentsize size bytessent bytes scbytes edgeresponsebytes responsebytes \
         responsesize sentbytes bytesout sizebytes respbytes respbodysize responselength byteswritten contentlength length",
    ),
    (Field::Size, "objectsize objsize filesize contentsize valuesize imagesize"),
    (
        Field::Range,
        "contentrange senthttpcontentrange downstreamcontentrange sccontentrange range httprange \
         requestrange csrange scrangestart rangestart",
    ),
];

/// Objects in which JSON logs nest the keys above.
const WRAPPERS: &str = "request req httprequest response res resp http headers respheaders fields \
    attributes properties json jsonpayload data source access nginx event message network";

/// Keys that name a content only in a log that has no URL.
const IDS: &str = "target objectid objid object contentid obj contentname cachekey key hashedpathquery \
    hashedhostpathquery lbn package item itemid id";

/// Keys whose values are names as they stand. A whole URL under one of them stays whole.
const VERBATIM: &str = "content prefix name url uri path requesturi";

/// Endings of a time's key, and the parts of a second that they stand for.
const UNITS: [(&str, f64); 3] = [
    ("ms msec millis milliseconds", 1e3),
    ("us usec micros microseconds", 1e6),
    ("ns nsec nanos nanoseconds", 1e9),
];

fn position(words: &str, word: &str) -> Option<usize> {
    words.split(' ').position(|known| known == word)
}

/// How good a key is for a field: the lower the better.
pub(super) type Rank = (usize, usize);

/// The fields that a key may stand for.
pub(super) fn meanings(key: &str) -> Vec<(Field, Rank)> {
    let parts: Vec<_> = key.split('.').map(plain_heading).collect();
    let wrappers = parts.iter().take_while(|part| position(WRAPPERS, part).is_some()).count();
    let mut found = Vec::new();
    for depth in 0..=wrappers.min(parts.len() - 1) {
        let word = parts[depth..].concat();
        let word = time_unit(&word).map_or(&*word, |(stem, _)| stem);
        let is_of_request =
            parts[..depth].iter().any(|part| part.contains("req")) && !word.starts_with("resp");
        for (field, words) in KEYS {
            // `request.size` is what was received, and `request.id` is no content.
            let is_other = (field == Field::Bytes && is_of_request)
                || (depth > 0 && (is_id(word) || matches!(word, "name" | "date" | "node")));
            let rank = position(words, word).filter(|_| !is_other);
            found.extend(rank.map(|rank| (field, (rank, depth))));
        }
    }
    // A failed request must not count for want of a word.
    let word = parts.concat();
    let is_of_another = ["upstream", "origin", "backend", "cache"].iter().any(|w| word.contains(w));
    if (word.ends_with("status") || word.ends_with("statuscode")) && !is_of_another {
        found.push((Field::Status, (usize::MAX, 0)));
    }
    found
}

pub(super) fn is_id(key: &str) -> bool {
    position(IDS, &plain_heading(key)).is_some()
}

/// Whether an address or a host under this key is a server's.
pub(super) fn is_of_a_server(key: &str) -> bool {
    let key = plain_heading(key);
    let words = [
        "upstream",
        "backend",
        "target",
        "local",
        "origin",
        "dst",
        "dest",
        "serverip",
        "serveraddr",
    ];
    key == "sip" || words.iter().any(|word| key.contains(word))
}

pub(super) fn is_verbatim(key: &str) -> bool {
    position(VERBATIM, &plain_heading(key)).is_some()
}

/// For a plain key such as `timems`: the key without its unit, and that unit's parts of a second.
pub(super) fn time_unit(word: &str) -> Option<(&str, f64)> {
    let units = UNITS.iter().flat_map(|&(names, parts)| names.split(' ').map(move |n| (n, parts)));
    units.chain([("s", 1.0), ("sec", 1.0), ("seconds", 1.0)]).find_map(|(unit, parts)| {
        let stem = word.strip_suffix(unit)?;
        (matches!(stem, "time" | "timestamp" | "ts" | "epoch" | "unixtime") || word == "tms")
            .then_some((stem, parts))
    })
}
