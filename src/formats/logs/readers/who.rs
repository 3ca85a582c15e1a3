//! The client and the virtual host in what stands before a line's time. Log shippers, containers and
//! grep put words of their own there too.

use super::words::Words;
use crate::formats::logs::values::{address, is_domain, without_port};

pub(super) struct Who<'a> {
    pub(super) client: &'a str,
    pub(super) user: &'a str,
    pub(super) host: Option<&'a str>,
}

impl<'a> Who<'a> {
    /// From `client ident user`, with anything around it.
    #[inline]
    pub(super) fn of(text: &'a str) -> Self {
        if let Some(client) = text.strip_suffix(" - - ")
            && client.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
        {
            return Self { client, user: "-", host: None };
        }
        let listed = own_words(text);
        let words: Vec<_> =
            listed.iter().map(|word| word.trim_matches(['"', ',', '[', ']'])).collect();
        // Apache's `vhost_combined` starts with `host:port`, whatever the host is.
        let has_port = |word: &str| word.matches(':').count() == 1 && without_port(word) != word;
        let has_vhost = words.len() >= 4 && has_port(listed[0]) && words[1] != "-";
        let client = client_among(&listed, usize::from(has_vhost));
        let before = client.checked_sub(1).map(|at| words[at]);
        let before = before.filter(|host| is_domain(host) || (has_vhost && client == 1));
        // lighttpd has the host in the place of the ident. The last of three words is a user.
        let after = words.get(client + 1..).unwrap_or_default();
        let user = after.last().filter(|_| after.len() == 2);
        let mut after = after.iter().take(after.len() - usize::from(user.is_some())).copied();
        Self {
            client: listed.get(client).map_or("", |word| word.trim_matches(['"', ','])),
            user: user.unwrap_or(&""),
            host: before.or_else(|| after.find(|word| is_domain(word))),
        }
    }

    /// Fills in what is missing from the words between the time and the request.
    pub(super) fn or(self, later: Self, words: &'a str) -> Self {
        let is_later = address(self.client).is_none() && address(later.client).is_some();
        Self {
            client: if is_later { later.client } else { self.client },
            host: self.host.or_else(|| Words(words).find(|word| is_domain(word))),
            ..self
        }
    }
}

/// The words that the server wrote, if a prefix shows where it ends.
fn own_words(text: &str) -> Vec<&str> {
    let words = text.split_ascii_whitespace().map(without_colours);
    let mut words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    // Syslog's tag ends in a colon, and Compose's in a bar.
    let is_tag = |word: &&str| *word == "|" || (word.ends_with(':') && !word.ends_with("::"));
    let tags = words[..words.len().saturating_sub(2)].iter().rposition(is_tag);
    words.drain(..tags.map_or(0, |last| last + 1));
    if let Some(first) = words.first_mut() {
        *first = without_file_name(first);
    }
    words
}

/// The first of the addresses that stand together before the ident, or else the first address, or
/// else the word before a dash.
fn client_among(words: &[&str], first: usize) -> usize {
    let is_address = |at: &usize| address(words[*at].trim_matches(['"', ','])).is_some();
    let ident = words.len().saturating_sub(2);
    let listed = (first..ident).rev().take_while(is_address).last();
    listed
        .filter(|_| words[ident] == "-")
        .or_else(|| (first..words.len()).find(is_address))
        .or_else(|| (first + 1..words.len()).find(|&at| words[at] == "-").map(|dash| dash - 1))
        .unwrap_or(words.len().saturating_sub(3))
}

/// Takes off the escape sequences, like `ESC[36m`, around a word.
fn without_colours(word: &str) -> &str {
    let mut pieces = word.split('\x1b');
    let first = pieces.next();
    let later = pieces.map(|piece| piece.split_once('m').map_or("", |(_, text)| text));
    first.into_iter().chain(later).find(|text| !text.is_empty()).unwrap_or("")
}

/// Takes off the `access.log:` or `access.log:17:` that grep puts before a line.
pub(super) fn without_file_name(word: &str) -> &str {
    let is_whole = |word: &str| {
        address(word.trim_matches(['"', ','])).is_some() || !without_port(word).contains(':')
    };
    let suffixes = std::iter::successors(Some(word), |word| Some(word.split_once(':')?.1));
    suffixes.take(3).find(|suffix| is_whole(suffix)).unwrap_or(word)
}
