//! `name=value` and `name="a value"`, as in logfmt, wherever they stand between spaces.

use super::{FieldSet, split_quoted, unescaped};
use crate::words::visible;

/// Gives whether `text` starts with a pair.
pub(super) fn read(mut text: &str, fields: &mut FieldSet) -> bool {
    let (size_bytes, mut starts_with_one) = (text.len(), false);
    while let Some(at) = memchr::memchr(b'=', text.as_bytes()) {
        let in_name =
            |byte: &u8| byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_.-@/".contains(byte);
        let start =
            text.as_bytes()[..at].iter().rposition(|byte| !in_name(byte)).map_or(0, |it| it + 1);
        let (is_first, name) = (start == 0 && text.len() == size_bytes, &text[start..at]);
        let is_apart = is_first || text[..start].ends_with([' ', '\t']);
        text = &text[at + 1..];
        let is_name = name.starts_with(|c: char| c.is_alphabetic() || c == '_' || c == '@');
        if !(is_apart && is_name) || text.starts_with(['=', '>']) {
            continue;
        }
        starts_with_one |= is_first;
        if let Some((inside, rest)) = split_quoted(text) {
            let value =
                if visible::is_path(inside.as_bytes()) { inside.into() } else { unescaped(inside) };
            fields.put_spelled(name, &value);
            text = rest;
        } else {
            let end = memchr::memchr2(b' ', b'\t', text.as_bytes()).unwrap_or(text.len());
            let value = &text[..end];
            fields.put_spelled(name, value.strip_suffix([',', ';']).unwrap_or(value));
            text = &text[end..];
        }
    }
    starts_with_one
}
