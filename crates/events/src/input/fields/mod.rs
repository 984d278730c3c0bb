//! The fields that a line has, by its form.

mod access;
mod json;
mod pairs;
mod syslog;

use crate::MAX_EVENT_BYTES;
use crate::fields::{self, SOURCE, Scalar};
use crate::words::visible;
use std::borrow::Cow;
use std::ops::Range;

/// Each field is a column of its page, which takes far more memory than the field took in the line.
const MAX_FIELDS: usize = 16_384;

/// A larger value would double the memory that its line takes at every stage. The line still has it.
const MAX_VALUE_BYTES: usize = 1 << 20;

/// Nested names repeat their start, so fields can outgrow their line: by this factor, and this much.
const MAX_GROWTH: (usize, usize) = (4, 256 << 10);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Form {
    /// Text, perhaps with fields in it.
    #[default]
    Text,
    /// It starts with `name=value`.
    Pairs,
    /// One object.
    Json,
}

/// The fields of one line at a time.
#[derive(Default)]
pub(super) struct FieldSet {
    pub form: Form,
    pub left_out: u64,
    /// As [`fields::put`] writes them, in the order of their finding.
    found: Vec<u8>,
    places: Vec<Place>,
    room_bytes: usize,
    sorted: Vec<u8>,
}

struct Place {
    name: Range<usize>,
    whole: Range<usize>,
}

impl FieldSet {
    pub fn read(&mut self, line: &[u8]) {
        self.clear();
        self.room_bytes = (MAX_GROWTH.0 * line.len() + MAX_GROWTH.1).min(MAX_EVENT_BYTES);
        let mut line = Cow::from(line);
        if memchr::memchr(0x1b, &line).is_some() {
            visible::remove_terminal_codes(line.to_mut());
        }
        let text = str::from_utf8(&line).map_or_else(|_| String::from_utf8_lossy(&line), Cow::from);
        // Files that were joined end to end have their byte-order marks in the middle.
        let text = text.trim_start_matches('\u{feff}').trim_ascii();
        if text.starts_with('{') {
            if json::read(text, self) {
                self.form = Form::Json;
            }
            return;
        }
        let header = syslog::Header::parse(text);
        let message = header.as_ref().map_or(text, |header| header.message);
        if !access::read(message, self) {
            // An object after a prefix, as container runtimes and many loggers write it.
            let object = message.ends_with('}').then(|| message.find("{\"")).flatten();
            let object = object.filter(|&at| json::read(&message[at..], self));
            if pairs::read(&message[..object.unwrap_or(message.len())], self) {
                self.form = Form::Pairs;
            }
        }
        // Last, so that a message cannot pass for another host's.
        header.into_iter().for_each(|header| header.put(self));
    }

    fn clear(&mut self) {
        self.found.clear();
        self.places.clear();
        (self.form, self.left_out) = (Form::Text, 0);
    }

    /// Of two with one name, the later is kept.
    fn put(&mut self, name: &str, value: Scalar) {
        let size_bytes = name.len() + if let Scalar::Text(text) = value { text.len() } else { 8 };
        let is_full =
            self.places.len() >= MAX_FIELDS || self.found.len() + size_bytes > self.room_bytes;
        // A line must not lose its time to the limit.
        let is_spared = || {
            self.places.len() < MAX_FIELDS + 16
                && size_bytes < 128
                && super::time::is_time_name(name)
        };
        if (is_full && !is_spared()) || size_bytes > name.len() + MAX_VALUE_BYTES {
            self.left_out += 1;
        } else {
            self.put_unchecked(name, value);
        }
    }

    fn put_unchecked(&mut self, name: &str, value: Scalar) {
        let start = self.found.len();
        let name_end = fields::put(&mut self.found, name, value);
        self.places
            .push(Place { name: name_end - name.len()..name_end, whole: start..self.found.len() });
    }

    /// A number or a truth value if that would be spelled the same, so `007` and `1.10` stay text.
    fn put_spelled(&mut self, name: &str, text: &str) {
        let number = match text.strip_prefix('-').unwrap_or(text).as_bytes() {
            b"0" => (text == "0").then_some(Scalar::Integer(0)),
            all @ [b'1'..=b'9', ..] if all.iter().all(u8::is_ascii_digit) => {
                text.parse().ok().map(Scalar::Integer)
            }
            all @ ([b'1'..=b'9', .., b'1'..=b'9'] | [b'0', b'.', .., b'1'..=b'9'])
                if all.len() < 16 && all.iter().all(|&it| it.is_ascii_digit() || it == b'.') =>
            {
                text.parse().ok().map(Scalar::Float)
            }
            b"true" | b"false" => text.parse().ok().map(Scalar::Bool),
            _ => None,
        };
        self.put(name, number.unwrap_or(Scalar::Text(text)));
    }

    /// In the order of their finding.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Scalar<'_>)> {
        fields::iter(&self.found)
    }

    /// The fields and the source, as an event with a line of that size holds them.
    pub fn encode(&mut self, source: Option<&str>, line_bytes: usize) -> &[u8] {
        let is_source = |place: &Place| &self.found[place.name.clone()] == SOURCE.as_bytes();
        if let Some(source) = source.filter(|_| !self.places.iter().any(is_source)) {
            self.put_unchecked(SOURCE, Scalar::Text(source));
        }
        let Self { found, places, sorted, left_out, .. } = self;
        let name = |place: &Place| &found[place.name.clone()];
        places.sort_by(|a, b| name(a).cmp(name(b)));
        sorted.clear();
        for alike in places.chunk_by(|a, b| name(a) == name(b)) {
            let field = &found[alike[alike.len() - 1].whole.clone()];
            if line_bytes + sorted.len() + field.len() <= MAX_EVENT_BYTES {
                sorted.extend_from_slice(field);
            } else {
                *left_out += 1;
            }
        }
        sorted
    }
}

/// The inside of the quoted string that starts `text`, and what follows it.
fn split_quoted(text: &str) -> Option<(&str, &str)> {
    let (inside, mut at) = (text.strip_prefix('"')?, 0);
    loop {
        at += memchr::memchr2(b'"', b'\\', inside.as_bytes().get(at..)?)?;
        if inside.as_bytes()[at] == b'"' {
            return Some((&inside[..at], &inside[at + 1..]));
        }
        at += 2;
    }
}

/// The inside of a quoted string, with its escapes undone if they all are escapes.
fn unescaped(inside: &str) -> Cow<'_, str> {
    let mut bytes = Vec::new();
    if !(inside.contains('\\') && visible::unescape(inside.as_bytes(), &mut bytes)) {
        return inside.into();
    }
    let lossy =
        |error: std::string::FromUtf8Error| String::from_utf8_lossy(error.as_bytes()).into();
    String::from_utf8(bytes).unwrap_or_else(lossy).into()
}
