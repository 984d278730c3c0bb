//! Random files for the readers. For a longer run:
//! `BOLERO_RANDOM_TEST_TIME_MS=600000 cargo test -p logstor-cli --bins import::fuzzing`.

use super::exported::LongValue;
use super::text::Text;
use super::{Import, Row};
use crate::failure::Result;
use crate::{Cli, Command};
use clap::Parser;
use indicatif::ProgressBar;
use std::io::{self, Cursor, Read};
use std::sync::LazyLock;

/// What files are put together from, so that random bytes get past the first row.
#[rustfmt::skip]
const SHEET_PIECES: &[&str] = &[
    "id,v\n", "ID;v\r\n", "id\tv\n", "1,a\n", "2;b\r\n", "3\tc\n", "4,\"d\n\"\"e\"\n", "id", "v", "é",
    ",", ", ", ";", "\t", "|", "\"", "\n", "\r", " ", "/", "\u{feff}", "\x1a", "#", "sep=;\n", "[",
];
#[rustfmt::skip]
const JSON_PIECES: &[&str] = &[
    "{\"id\":1,\"v\":\"a\"}\n", "{\"id\":\"é\",\r\n \"v\":-1.50e+3}", "{\"key\":\"k\",\"value\":\"v\"}",
    "{\"key_base64\":\"/w==\",\"expires_at\":\"2030-01-31T12:00:00Z\",\"value\":[1]}\n", "{\"id\":",
    "\"v\":", "[", "]", ",", "{", "}", "\"", "\\", "\\ud800", "-", "1", ".", "e", "null", "\n", " ",
];

static IMPORTS: LazyLock<[Import; 6]> = LazyLock::new(|| {
    let flags = [
        "",
        "--key id",
        "--key id --key v --short-rows",
        "--key id --literal-quotes --header-line 2",
        "--key id --columns id,v --encoding windows-1252",
        "--key id --format json",
    ];
    flags.map(|flags| {
        match Cli::parse_from(format!("logstor import dir t - {flags}").split_whitespace()).command
        {
            Command::Import(import) => import,
            _ => unreachable!("the arguments name import"),
        }
    })
});

/// Gives a few bytes at a time, as a pipe may.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = into.len().min(self.1);
        self.0.read(&mut into[..count])
    }
}

/// The line, key and value of each row.
type Stored = Vec<(u64, Vec<u8>, Vec<u8>)>;

/// The rows that would be stored, and whether the import would then succeed.
fn read(import: &Import, file: &[u8], read_bytes: usize) -> (Stored, bool) {
    let mut stored = Vec::new();
    let mut read_all = || -> Result {
        let source = Trickle(Cursor::new(file.to_vec()), read_bytes);
        let mut text = Text::new(source, &import.file, import.encoding, ProgressBar::hidden())?;
        let mut row = Row::default();
        let (mut rows, mut more) = import.start(&mut text, &mut row)?;
        while more {
            if row.value_follows {
                LongValue::new(&mut text).read_to_end(&mut row.value)?;
            }
            stored.push((row.line, row.key.clone(), row.value.clone()));
            more = rows.read(&mut text, &mut row)?;
        }
        Ok(())
    };
    let succeeded = read_all().is_ok();
    (stored, succeeded)
}

#[test]
fn any_file_reads_the_same_however_it_arrives() {
    bolero::check!().with_max_len(64).for_each(|bytes: &[u8]| {
        let [flags, kind, read_bytes, choices @ ..] = bytes else { return };
        let pieces = if kind % 2 == 0 { SHEET_PIECES } else { JSON_PIECES };
        let piece = |choice: &u8| pieces[usize::from(*choice) % pieces.len()];
        let text: String = choices.iter().map(piece).collect();
        let file: Vec<u8> = match kind / 2 % 8 {
            0 => choices.to_vec(),
            1 => {
                [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
            }
            _ => text.into_bytes(),
        };
        let import = &IMPORTS[usize::from(*flags) % IMPORTS.len()];
        let whole = read(import, &file, usize::MAX);
        let trickled = read(import, &file, usize::from(read_bytes % 5) + 1);
        assert_eq!(trickled, whole, "{}", file.escape_ascii());
        for (_, _, value) in whole.0.iter().filter(|_| !import.key.is_empty()) {
            serde_json::from_slice::<&serde_json::value::RawValue>(value).unwrap();
            assert!(value.starts_with(b"{") && !value.contains(&b'\n'));
        }
    });
}

#[test]
fn any_cells_that_a_spreadsheet_saves_come_back() {
    bolero::check!().with_max_len(64).for_each(|bytes: &[u8]| {
        let [style, choices @ ..] = bytes else { return };
        let delimiter = [",", ";", "\t", "|"][usize::from(style % 4)];
        let ending = ["\n", "\r\n", "\r"][usize::from(style / 4 % 3)];
        let piece = |choice: &u8| SHEET_PIECES[usize::from(*choice) % SHEET_PIECES.len()];
        let (mut file, mut expected) = (format!("id{delimiter}v{ending}"), Vec::new());
        for (id, choices) in choices.chunks(2).enumerate() {
            let cell: String = choices.iter().map(piece).collect();
            let saved = match cell.contains(['"', '\n', '\r']) || cell.contains(delimiter) {
                true => format!("\"{}\"", cell.replace('"', "\"\"")),
                false => cell.clone(),
            };
            file += &format!("{id}{delimiter}{saved}{ending}");
            expected.push(serde_json::json!({"id": id.to_string(), "v": cell}).to_string());
        }
        let (stored, succeeded) = read(&IMPORTS[1], file.as_bytes(), usize::MAX);
        let found: Vec<_> = stored.iter().map(|(.., row)| str::from_utf8(row).unwrap()).collect();
        assert!(succeeded && found == expected, "{file:?} gave {found:?}");
    });
}
