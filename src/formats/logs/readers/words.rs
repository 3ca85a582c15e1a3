//! The words of a line, where `"a b"` and `[a b]` are one word each.

/// Gives each word without its quotes or brackets.
#[derive(Clone)]
pub(super) struct Words<'a>(pub(super) &'a str);

impl<'a> Iterator for Words<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let text = self.0.trim_ascii_start();
        let bytes = text.as_bytes();
        let closing = match bytes.first()? {
            b'"' => Some(b'"'),
            b'[' => Some(b']'),
            _ => None,
        };
        // A mark that is escaped, or has more of the word after it, closes nothing.
        let is_end = |&at: &usize| {
            at > 0
                && bytes.get(at + 1).is_none_or(u8::is_ascii_whitespace)
                && bytes[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 0
        };
        let word;
        (word, self.0) =
            match closing.and_then(|mark| memchr::memchr_iter(mark, bytes).find(is_end)) {
                Some(end) => (&text[1..end], &text[end + 1..]),
                None => text
                    .split_at(bytes.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len())),
            };
        Some(word)
    }
}

/// Finds the first `[time]` of a line: what is before it, the time, and what is after it.
pub(super) fn around_time(line: &str) -> Option<(&str, &str, &str)> {
    memchr::memchr_iter(b'[', line.as_bytes()).take(MAX_PREFIX_WORDS).find_map(|start| {
        let (time, after) = line[start + 1..].split_once(']')?;
        let is_common = time.len() >= 19 && time.as_bytes()[1..3].contains(&b'/');
        (is_common || is_iso_time(time)).then_some((&line[..start], time, after))
    })
}

/// Whether this looks like `2025-03-03T10:00:00`, with anything after it.
pub(super) fn is_iso_time(text: &str) -> bool {
    matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', ..])
}

/// How many words a log shipper may have put before a line.
pub(super) const MAX_PREFIX_WORDS: usize = 12;

/// The line from each of its first words on, for formats that a prefix may precede.
pub(super) fn starts(line: &str) -> impl Iterator<Item = Words<'_>> {
    std::iter::successors(Some(Words(line)), |words| {
        let mut rest = words.clone();
        rest.next().map(|_| rest)
    })
    .take(MAX_PREFIX_WORDS)
}
