//! The common and combined formats of Apache, nginx and many others:
//! `client - user [time] "GET /path HTTP/1.1" status bytes "referer" "agent"`.

use super::{FieldSet, split_quoted, unescaped};
use crate::fields::Scalar;

/// How far into a line its time may start.
const REACH_BYTES: usize = 512;

/// False, with no fields added, if `text` is not of this form.
pub(super) fn read(text: &str, fields: &mut FieldSet) -> bool {
    let Some((before, request, status, rest)) = split(text) else { return false };
    let mut put = |name, text: &str| match text {
        "" | "-" => {}
        text => fields.put(name, Scalar::Text(&unescaped(text))),
    };
    // From the right, since a virtual host or a container's name may come first.
    for (name, text) in ["user", "", "client"].into_iter().zip(before.rsplit(' ')) {
        if !name.is_empty() {
            put(name, text);
        }
    }
    match request.split_once(' ') {
        Some((method, target)) if method.bytes().all(|byte| byte.is_ascii_uppercase()) => {
            let parts = target.rsplit_once(' ').filter(|(_, last)| last.starts_with("HTTP/"));
            let (path, protocol) = parts.unwrap_or((target, ""));
            put("method", method);
            put("path", path);
            put("protocol", protocol);
        }
        _ => put("request", request),
    }
    let (bytes, mut rest) = rest.split_once(' ').unwrap_or((rest, ""));
    for name in ["referer", "agent"] {
        if let Some((inside, after)) = split_quoted(rest) {
            put(name, inside);
            rest = after.trim_ascii_start();
        }
    }
    super::pairs::read(rest, fields);
    fields.put("status", Scalar::Integer(status));
    bytes.parse().into_iter().for_each(|bytes| fields.put("bytes", Scalar::Integer(bytes)));
    true
}

/// What comes before the time; the request; the status; and what comes after that.
fn split(text: &str) -> Option<(&str, &str, i64, &str)> {
    let head = &text.as_bytes()[..text.len().min(REACH_BYTES)];
    let close = memchr::memchr(b'"', head)?;
    let (before, time) = text[..close].strip_suffix("] ")?.rsplit_once('[')?;
    let (request, rest) = split_quoted(&text[close..])?;
    let rest = rest.strip_prefix(' ')?;
    let (status, rest) = rest.split_once(' ').unwrap_or((rest, ""));
    let is_ours = status.len() == 3 && time.starts_with(|c: char| c.is_ascii_digit());
    Some((before.trim_ascii_end(), request, status.parse().ok().filter(|_| is_ours)?, rest))
}
