//! The header of a syslog line: RFC 5424, RFC 3164, and the files that syslog daemons write.

use super::{FieldSet, split_quoted};
use crate::fields::Scalar;
use crate::input::time;

const SEVERITIES: [&str; 8] =
    ["emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"];

#[rustfmt::skip]
const FACILITIES: [&str; 24] = [
    "kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron", "authpriv",
    "ftp", "ntp", "audit", "alert", "clock", "local0", "local1", "local2", "local3", "local4",
    "local5", "local6", "local7",
];

#[derive(Default)]
pub(super) struct Header<'a> {
    priority: Option<usize>,
    host: &'a str,
    app: &'a str,
    pid: &'a str,
    message_id: &'a str,
    /// The structured data of RFC 5424: names, and values with their escapes.
    parameters: Vec<(&'a str, &'a str)>,
    pub message: &'a str,
}

impl<'a> Header<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let numbered = text.strip_prefix('<').and_then(|text| text.split_once('>'));
        let numbered = numbered.and_then(|(number, rest)| Some((number.parse().ok()?, rest)));
        match numbered.filter(|(priority, _)| *priority < 8 * FACILITIES.len()) {
            None => Self::traditional(text),
            Some((priority, rest)) => {
                let header =
                    rest.strip_prefix("1 ").map_or_else(|| Self::traditional(rest), Self::modern);
                let header = header.unwrap_or(Self { message: rest, ..Self::default() });
                Some(Self { priority: Some(priority), ..header })
            }
        }
    }

    /// `time host app pid id [element name="value"] message`
    fn modern(text: &'a str) -> Option<Self> {
        let mut parts = text.splitn(6, ' ');
        let (host, app, pid, message_id) =
            (parts.nth(1)?, parts.next()?, parts.next()?, parts.next()?);
        let (mut message, mut parameters) = (parts.next().unwrap_or_default(), Vec::new());
        while let Some(rest) = element(message, &mut parameters) {
            message = rest;
        }
        let message =
            message.strip_prefix("- ").unwrap_or(message).trim_start_matches([' ', '\u{feff}']);
        Some(Self { priority: None, host, app, pid, message_id, parameters, message })
    }

    /// `May  1 12:00:00 host app[pid]: message`, or the same after an RFC 3339 time.
    fn traditional(text: &'a str) -> Option<Self> {
        let is_iso = matches!(text.as_bytes().get(10), Some(b'T'));
        let rest = match is_iso {
            true => text.split_once(' ').filter(|(time, _)| time::is_time(time))?.1,
            false => time::after_syslog_time(text)?,
        };
        let (first, after) = rest.split_once(' ')?;
        // A program that logs straight to the socket names no host.
        let (host, rest) =
            if first.ends_with(':') && !is_iso { ("", rest) } else { (first, after) };
        let in_host = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:".contains(&byte);
        if !host.bytes().all(in_host) || time::is_level(host.trim_end_matches(':').as_bytes()) {
            return None;
        }
        let (tag, message) = rest.split_once(' ').unwrap_or((rest, ""));
        let Some(tag) = tag.strip_suffix(':').filter(|tag| !tag.contains('=')) else {
            // Other programs than syslog start their lines with RFC 3339.
            return (!is_iso).then(|| Self { host, message: rest, ..Self::default() });
        };
        let (app, pid) =
            tag.strip_suffix(']').and_then(|it| it.split_once('[')).unwrap_or((tag, ""));
        Some(Self { host, app, pid, message, ..Self::default() })
    }

    pub fn put(self, fields: &mut FieldSet) {
        for (name, value) in self.parameters {
            let value =
                value.split("\\\\").map(|part| part.replace("\\\"", "\"").replace("\\]", "]"));
            fields.put_spelled(name, &value.collect::<Vec<_>>().join("\\"));
        }
        let parts =
            [("app", self.app), ("host", self.host), ("msgid", self.message_id), ("pid", self.pid)];
        for (name, text) in parts.into_iter().filter(|(_, text)| !matches!(*text, "" | "-")) {
            fields.put_spelled(name, text);
        }
        if let Some(priority) = self.priority {
            fields.put("facility", Scalar::Text(FACILITIES[priority / 8]));
            fields.put("severity", Scalar::Text(SEVERITIES[priority % 8]));
        }
    }
}

/// Reads `[id name="value" ...]`, and gives what follows it.
fn element<'a>(text: &'a str, parameters: &mut Vec<(&'a str, &'a str)>) -> Option<&'a str> {
    let text = text.strip_prefix('[')?;
    let mut rest = &text[text.find([' ', ']'])?..];
    while let Some(parameter) = rest.strip_prefix(' ') {
        let (name, value) = parameter.split_once('=').filter(|(name, _)| !name.contains(' '))?;
        let (value, after) = split_quoted(value)?;
        parameters.push((name, value));
        rest = after;
    }
    rest.strip_prefix(']')
}
