//! Undoes a file's compression and its encoding. What the file marks is detected; a code page is
//! never guessed. `logstor import` shares this file, so it uses nothing else of its crate.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::io::{self, Cursor, ErrorKind, Read};

pub type Input<'a> = Box<dyn Read + 'a>;

/// Starts a zstd decoder, which not every build has.
pub type Zstd = for<'a> fn(Input<'a>) -> io::Result<Input<'a>>;

/// Log rotation can compress a file twice; nothing honest goes much deeper.
const MAX_LAYERS: usize = 4;

/// A tar archive's mark ends here, later than any other.
const MARK_BYTES: usize = 263;

enum Mark {
    Gzip,
    Zstd,
    Bzip2,
    NotText(&'static str),
}

fn mark_of(head: &[u8]) -> Option<Mark> {
    const NOT_TEXT: [(&[u8], &str); 20] = [
        (b"\xff\xfe\0\0", "in UTF-32; save it as UTF-8"),
        (b"\0\0\xfe\xff", "in UTF-32; save it as UTF-8"),
        (b"\xfd7zXZ\0", "compressed with xz; pipe it through xzcat"),
        (b"\x5d\0\0", "compressed with lzma; pipe it through xzcat"),
        (b"\x04\x22\x4d\x18", "compressed with lz4; pipe it through lz4cat"),
        (b"\x02\x21\x4c\x18", "compressed with lz4; pipe it through lz4cat"),
        (b"\x1f\x9d", "compressed with compress; pipe it through zcat"),
        (b"LZIP\x01", "compressed with lzip; pipe it through lzip -d"),
        (b"\x89LZO\0", "compressed with lzop; pipe it through lzop -d"),
        (b"\xff\x06\0\0sNaPpY", "compressed with Snappy; unpack it first"),
        (b"\x78\x9c", "compressed with zlib; pipe it through pigz -d"),
        (b"\x78\x01", "compressed with zlib; pipe it through pigz -d"),
        (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save it as CSV"),
        (b"7z\xbc\xaf\x27\x1c", "a 7z archive; unpack it first"),
        (b"Rar!\x1a\x07", "a RAR archive; unpack it first"),
        (b"\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"),
        (b"PAR1\x15", "a Parquet file; convert it to CSV or JSON Lines"),
        (b"SQLite format 3\0", "an SQLite database; export it as CSV or JSON Lines"),
        (b"LPKSHHRH", "a systemd journal; read it with journalctl -o json --file"),
        (b"ElfFile\0", "a Windows event log; export it as text"),
    ];
    match head {
        [0x1f, 0x8b, ..] => Some(Mark::Gzip),
        // The second is a skippable frame, with which pzstd starts.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Mark::Zstd),
        // The first block, or the end of a stream that has none.
        [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
            if rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17\x72\x45\x38\x50\x90") =>
        {
            Some(Mark::Bzip2)
        }
        _ if matches!(head.get(257..MARK_BYTES), Some(b"ustar\0" | b"ustar ")) && head[99] == 0 => {
            Some(Mark::NotText("a tar archive; unpack it, or pipe it through tar -xO"))
        }
        _ => NOT_TEXT.iter().find(|it| head.starts_with(it.0)).map(|it| Mark::NotText(it.1)),
    }
}

pub struct Unpacked<'a> {
    /// UTF-8, but for what was not UTF-8 or UTF-16 in a file of that encoding.
    pub text: Input<'a>,
    pub encoding: &'static Encoding,
    /// Where the text starts in the input, if it is there byte for byte.
    #[allow(dead_code, reason = "import never seeks")]
    pub offset: Option<u64>,
    #[allow(dead_code, reason = "import reads a file once")]
    pub is_compressed: bool,
}

/// A byte-order mark overrules `named`. An error that is not the system's is a whole sentence.
pub fn unpack<'a>(
    mut input: Input<'a>,
    named: Option<&'static Encoding>,
    zstd: Option<Zstd>,
    first_read_bytes: usize,
) -> io::Result<Unpacked<'a>> {
    let refuse = |what| Err(invalid(format!("the input is {what}")));
    for layer in 0..MAX_LAYERS {
        let head = read_head(&mut input, first_read_bytes)?;
        let Some(mark) = mark_of(&head) else { return Ok(decode(head, input, named, layer == 0)) };
        let whole = Box::new(Cursor::new(head).chain(input));
        let (name, decoder): (_, Input) = match (mark, zstd) {
            (Mark::NotText(what), _) => return refuse(what),
            (Mark::Gzip, _) => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(whole))),
            (Mark::Bzip2, _) => ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(whole))),
            (Mark::Zstd, Some(start)) => ("zstd", start(whole)?),
            (Mark::Zstd, None) => return refuse("compressed with zstd; pipe it through zstdcat"),
        };
        input = Box::new(Decompressed { name, decoder });
    }
    refuse("compressed too many times over")
}

/// No mark comes after a line's end, so a pipe that has given a line is not waited on.
fn read_head(input: &mut Input, read_bytes: usize) -> io::Result<Vec<u8>> {
    let (mut head, mut size) = (vec![0; read_bytes.max(MARK_BYTES)], 0);
    while size < MARK_BYTES && !head[..size].contains(&b'\n') {
        match input.read(&mut head[size..]) {
            Ok(0) => {
                // A terminal would be read on after its end.
                *input = Box::new(io::empty());
                break;
            }
            Ok(count) => size += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    head.truncate(size);
    head.shrink_to_fit();
    Ok(head)
}

fn decode<'a>(
    head: Vec<u8>,
    rest: Input<'a>,
    named: Option<&'static Encoding>,
    is_stored: bool,
) -> Unpacked<'a> {
    let by_zeros = match head[..] {
        [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (encoding, mark_bytes) = Encoding::for_bom(&head).unwrap_or((named.unwrap_or(by_zeros), 0));
    let mut head = Cursor::new(head);
    head.set_position(mark_bytes as u64);
    let input = Box::new(head.chain(rest));
    let (pending, converted) = Default::default();
    let text: Input = if encoding == UTF_8 {
        input
    } else if encoding == UTF_16LE || encoding == UTF_16BE {
        let unit = if encoding == UTF_16LE { u16::from_le_bytes } else { u16::from_be_bytes };
        Box::new(Utf16 { input, unit, pending, converted })
    } else {
        let decoder = encoding.new_decoder_without_bom_handling();
        Box::new(CodePage { input, decoder, converted: Cursor::default(), end: None })
    };
    let offset = (is_stored && encoding == UTF_8).then_some(mark_bytes as u64);
    Unpacked { text, encoding, offset, is_compressed: !is_stored }
}

pub fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252, macintosh or shift_jis")
}

/// What to say of bytes that are not of this encoding.
pub fn mismatch(encoding: &'static Encoding) -> String {
    let example = if encoding == UTF_8 { ", such as --encoding windows-1252" } else { "" };
    format!("the text is not {}; name its encoding with --encoding{example}", encoding.name())
}

fn invalid(message: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, message)
}

/// A decoder whose errors name it.
struct Decompressed<'a> {
    name: &'static str,
    decoder: Input<'a>,
}

impl Read for Decompressed<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(into).map_err(|error| match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            ErrorKind::Interrupted => error,
            _ => invalid(format!("the {} data is damaged or cut short ({error})", self.name)),
        })
    }
}

/// A code page as UTF-8. A byte that it lacks is an error, after the text before it.
struct CodePage<'a> {
    input: Input<'a>,
    decoder: Decoder,
    converted: Cursor<Vec<u8>>,
    /// Once there is no more: whether all was sound.
    end: Option<bool>,
}

impl Read for CodePage<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.converted.read(into)?, self.end) {
                (0, None) if !into.is_empty() => {}
                (0, Some(false)) => return Err(invalid(mismatch(self.decoder.encoding()))),
                (count, _) => return Ok(count),
            }
            let mut fresh = [0; 32 << 10];
            let count = self.input.read(&mut fresh)?;
            let room = self.decoder.max_utf8_buffer_length_without_replacement(count);
            let mut text = vec![0; room.expect("a small buffer")];
            let (outcome, _, size) = self.decoder.decode_to_utf8_without_replacement(
                &fresh[..count],
                &mut text,
                count == 0,
            );
            text.truncate(size);
            self.converted = Cursor::new(text);
            let is_sound = outcome == DecoderResult::InputEmpty;
            self.end = (count == 0 || !is_sound).then_some(is_sound);
        }
    }
}

/// UTF-16 as UTF-8. Where a library would put U+FFFD this keeps what was there: a lone surrogate
/// as in WTF-8, and an odd last byte as itself.
struct Utf16<'a> {
    input: Input<'a>,
    unit: fn([u8; 2]) -> u16,
    pending: Vec<u8>,
    converted: std::collections::VecDeque<u8>,
}

impl Read for Utf16<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.converted.is_empty() {
            let mut fresh = [0; 16 << 10];
            let count = self.input.read(&mut fresh)?;
            self.pending.extend_from_slice(&fresh[..count]);
            let pairs = self.pending.as_chunks().0;
            let mut units: Vec<u16> = pairs.iter().map(|&pair| (self.unit)(pair)).collect();
            // The other half of a surrogate pair may be in the next read.
            units.pop_if(|last| count > 0 && (0xd800..0xdc00).contains(last));
            self.pending.drain(..2 * units.len());
            for decoded in char::decode_utf16(units) {
                match decoded.map_err(|error| error.unpaired_surrogate()) {
                    Ok(letter) => self.converted.extend(letter.encode_utf8(&mut [0; 4]).bytes()),
                    Err(lone) => {
                        self.converted.extend([
                            0xed,
                            0x80 | (lone >> 6 & 63) as u8,
                            0x80 | (lone & 63) as u8,
                        ]);
                    }
                }
            }
            if count == 0 {
                self.converted.extend(self.pending.drain(..));
                break;
            }
        }
        self.converted.read(into)
    }
}
