//! The text that a person sees in a line: escapes undone, and terminal codes gone.

/// JSON within JSON within JSON, as log shippers wrap it.
pub(super) const MAX_DEPTH: usize = 3;

const ESCAPE: u8 = 0x1b;

/// A byte of text, perhaps with where it stood in the line.
pub(crate) trait Unit: Copy {
    fn byte(self) -> u8;
    /// A byte that stands for all from this unit to `last`.
    fn replaced(self, last: Self, byte: u8) -> Self;
}

impl Unit for u8 {
    fn byte(self) -> u8 {
        self
    }

    fn replaced(self, _: Self, byte: u8) -> Self {
        byte
    }
}

/// Whether the line starts as JSON does, so that its backslashes can only be escapes.
pub(super) fn is_json(line: &[u8]) -> bool {
    match line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line).trim_ascii_start() {
        [b'{', rest @ ..] => rest.trim_ascii_start().starts_with(b"\""),
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [b'"', ..] | [b'{', b'"', ..]),
        _ => false,
    }
}

/// Appends `text` with the escapes of its quoted strings undone, and of the strings within those,
/// to `depth`. Gives whether any was left for want of depth.
pub(super) fn unescape_strings<U: Unit>(
    mut text: &[U],
    depth: usize,
    is_json: bool,
    out: &mut Vec<U>,
) -> bool {
    let (mut has_more, mut inner) = (false, Vec::new());
    while let Some(open) = text.iter().position(|unit| unit.byte() == b'"') {
        out.extend_from_slice(&text[..=open]);
        text = &text[open + 1..];
        let (mut end, mut has_escapes) = (0, false);
        while end < text.len() && text[end].byte() != b'"' {
            has_escapes |= text[end].byte() == b'\\';
            end += 1 + usize::from(text[end].byte() == b'\\');
        }
        let (string, rest) = text.split_at(end.min(text.len()));
        inner.clear();
        if !(has_escapes && (is_json || !is_path(string)) && unescape(string, &mut inner)) {
            out.extend_from_slice(string);
        } else if depth == 0 {
            has_more = true;
            out.extend_from_slice(string);
        } else {
            has_more |= unescape_strings(&inner, depth - 1, false, out);
        }
        out.extend(rest.first());
        text = rest.get(1..).unwrap_or_default();
    }
    out.extend_from_slice(text);
    has_more
}

/// Whether it starts like `C:\temp`, which only looks as if it had a tab.
pub(crate) fn is_path<U: Unit>(string: &[U]) -> bool {
    matches!(string.first_chunk().map(|start: &[U; 4]| start.map(U::byte)),
        Some([drive, b':', b'\\', next]) if drive.is_ascii_alphabetic() && next != b'\\')
}

/// Appends the inside of a quoted string with JSON's escapes, and `\xNN`, undone. False if a
/// backslash starts no escape: then none of them is likely to.
pub(crate) fn unescape<U: Unit>(mut text: &[U], out: &mut Vec<U>) -> bool {
    let hex = |text: &[U], at: usize, count: usize| {
        let mut digits = text.get(at..at + count)?.iter();
        digits.try_fold(0, |sum, unit| Some(sum * 16 + char::from(unit.byte()).to_digit(16)?))
    };
    while let Some(at) = text.iter().position(|unit| unit.byte() == b'\\') {
        out.extend_from_slice(&text[..at]);
        text = &text[at..];
        let (letter, size) = match text.get(1).map(|unit| unit.byte()) {
            // The line was cut here.
            None => ('\\', 1),
            Some(same @ (b'"' | b'\\' | b'/')) => (same.into(), 2),
            Some(b'n') => ('\n', 2),
            Some(b'r') => ('\r', 2),
            Some(b't') => ('\t', 2),
            Some(b'b') => ('\x08', 2),
            Some(b'f') => ('\x0c', 2),
            Some(b'x') => {
                let Some(byte) = hex(text, 2, 2) else { return false };
                out.push(text[0].replaced(text[3], byte as u8));
                text = &text[4..];
                continue;
            }
            Some(b'u') => {
                let Some(high) = hex(text, 2, 4) else { return false };
                let has_next =
                    text.get(6..8).is_some_and(|it| it.iter().map(|u| u.byte()).eq(*b"\\u"));
                let low = hex(text, 8, 4).filter(|_| has_next).unwrap_or(0);
                match char::decode_utf16([high as u16, low as u16]).next() {
                    Some(Ok(letter)) => (letter, 6 * letter.len_utf16()),
                    _ => (char::REPLACEMENT_CHARACTER, 6),
                }
            }
            Some(_) => return false,
        };
        let (first, last) = (text[0], text[size - 1]);
        out.extend(letter.encode_utf8(&mut [0; 4]).bytes().map(|byte| first.replaced(last, byte)));
        text = &text[size..];
    }
    out.extend_from_slice(text);
    true
}

/// Removes colours and links, which part nothing. A code that moves the cursor becomes a space.
pub(crate) fn remove_terminal_codes<U: Unit>(text: &mut Vec<U>) {
    let Some(mut from) = text.iter().position(|unit| unit.byte() == ESCAPE) else { return };
    let mut to = from;
    while let Some(&unit) = text.get(from) {
        let code = if unit.byte() == ESCAPE { terminal_code(&text[from..]) } else { None };
        let kept = match code {
            None => Some(unit),
            Some((_, moves)) => moves.then(|| unit.replaced(unit, b' ')),
        };
        from += code.map_or(1, |(size, _)| size);
        if let Some(kept) = kept {
            text[to] = kept;
            to += 1;
        }
    }
    text.truncate(to);
}

/// The size of the code that starts `text`, and whether it moves the cursor.
fn terminal_code<U: Unit>(text: &[U]) -> Option<(usize, bool)> {
    let byte = |at: usize| text.get(at).map(|unit| unit.byte());
    let end = |is_inside: fn(u8) -> bool| (2..text.len()).find(|&at| !is_inside(text[at].byte()));
    match byte(1)? {
        b'[' => {
            let end = end(|byte| (b'0'..=b'?').contains(&byte))?;
            let last = byte(end).filter(|last| (b'@'..=b'~').contains(last))?;
            Some((end + 1, !matches!(last, b'm' | b'K' | b'h' | b'l')))
        }
        b']' => match end(|byte| byte != 7 && byte != ESCAPE)? {
            end if byte(end) == Some(7) => Some((end + 1, false)),
            end => (byte(end + 1)? == b'\\').then_some((end + 2, false)),
        },
        b'(' | b')' => byte(2)?.is_ascii_alphanumeric().then_some((3, false)),
        _ => None,
    }
}
