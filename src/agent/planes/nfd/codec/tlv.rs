//! NDN's type-length-value encoding.

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Element<'a> {
    pub(crate) kind: u64,
    pub(crate) value: &'a [u8],
    /// With its type and length.
    pub(crate) whole: &'a [u8],
}

impl Element<'_> {
    /// Whether its type and length take no more bytes than they need.
    pub(crate) fn is_shortest(&self) -> bool {
        let header = varying_length(self.kind) + varying_length(self.value.len() as u64);
        self.whole.len() == header + self.value.len()
    }
}

fn varying_length(number: u64) -> usize {
    match number {
        0..253 => 1,
        253..=0xffff => 3,
        0x1_0000..=0xffff_ffff => 5,
        _ => 9,
    }
}

fn read_varying(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (&first, rest) = bytes.split_first()?;
    if first < 253 {
        return Some((first.into(), rest));
    }
    let (number, rest) = rest.split_at_checked(2 << (first - 253))?;
    Some((to_number(number)?, rest))
}

fn write_varying(out: &mut Vec<u8>, number: u64) {
    let (marker, width) = match number {
        0..253 => return out.push(number as u8),
        253..=0xffff => (253, 2),
        0x1_0000..=0xffff_ffff => (254, 4),
        _ => (255, 8),
    };
    out.push(marker);
    out.extend(&number.to_be_bytes()[8 - width..]);
}

/// The length of the element that starts here, once its type and length are there.
pub(crate) fn whole_length(bytes: &[u8]) -> Option<u64> {
    let (length, rest) = read_varying(read_varying(bytes)?.1)?;
    Some(length.saturating_add((bytes.len() - rest.len()) as u64))
}

/// The elements of a value, up to the first that is cut off.
pub(crate) fn elements(mut bytes: &[u8]) -> impl Iterator<Item = Element<'_>> + Clone {
    std::iter::from_fn(move || {
        let (kind, rest) = read_varying(bytes)?;
        let (length, rest) = read_varying(rest)?;
        let (value, rest) = rest.split_at_checked(length.try_into().ok()?)?;
        let whole = std::mem::replace(&mut bytes, rest);
        Some(Element { kind, value, whole: &whole[..whole.len() - rest.len()] })
    })
}

pub(crate) fn all(bytes: &[u8], kind: u64) -> impl Iterator<Item = &[u8]> {
    elements(bytes).filter(move |element| element.kind == kind).map(|element| element.value)
}

pub(crate) fn find(bytes: &[u8], kind: u64) -> Option<&[u8]> {
    all(bytes, kind).next()
}

pub(crate) fn find_number(bytes: &[u8], kind: u64) -> Option<u64> {
    to_number(find(bytes, kind)?)
}

pub(crate) fn to_number(value: &[u8]) -> Option<u64> {
    matches!(value.len(), 1 | 2 | 4 | 8)
        .then(|| value.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

/// Writes the type and length that stand before a value.
pub(crate) fn write_head(out: &mut Vec<u8>, kind: u64, length: usize) {
    write_varying(out, kind);
    write_varying(out, length as u64);
}

pub(crate) fn element(kind: u64, value: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(value.len() + 8);
    write_head(&mut out, kind, value.len());
    out.extend(value);
    out
}

pub(crate) fn number(kind: u64, number: u64) -> Vec<u8> {
    let width = (8 - number.leading_zeros() as usize / 8).next_power_of_two();
    element(kind, &number.to_be_bytes()[8 - width..])
}
