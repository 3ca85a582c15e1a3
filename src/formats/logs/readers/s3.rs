//! Amazon S3's server access log:
//!
//! `owner bucket [06/Feb/2019:00:00:38 +0000] 192.0.2.3 requester id REST.GET.OBJECT key
//! "GET /bucket/key HTTP/1.1" 200 - 113 4000 …`
//!
//! A content is a bucket's key. The request's own target depends on how the bucket was addressed,
//! and may have a signature.

use super::words::{Words, around_time};
use super::{Line, Reader};
use crate::formats::logs::row::Row;

pub(super) struct S3;

impl Reader for S3 {
    fn name(&self) -> String {
        "an S3 access log".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        read(line, row).into()
    }
}

fn read(line: &str, row: &mut Row) -> Option<()> {
    let (before, time, rest) = around_time(line)?;
    let mut words = Words(rest);
    let (client, operation, key) = (words.next()?, words.nth(2)?, words.next()?);
    let is_operation = operation.contains('.') && !operation.contains(char::is_lowercase);
    let (target, status) = (words.next().filter(|_| is_operation)?, words.next()?);
    let (sent, size) = (words.nth(1)?, words.next()?);
    let (bucket, is_read) =
        (before.split_ascii_whitespace().next_back()?, operation.ends_with(".GET.OBJECT"));
    // Listing a bucket is a GET too, but fetches no content.
    let method = if is_read { "GET" } else { operation };
    // The key is percent-encoded once more than it is in a request.
    let path = format!("/{}", key.replace("%25", "%"));
    row.put_all(
        &["vhost", "time", "remote_ip", "method", "path", "request_as_sent"],
        [bucket, time, client, method, &path, target],
    );
    row.put_all(&["http_status", "bytes_sent", "object_size"], [status, sent, size]).then_some(())
}
