use crate::rig::{Outcome, Rig, SAMPLE};
use flate2::{Compression, write::GzEncoder};
use std::io::Write;

const CLEAN: &str = "id,price,note\n007,1.10,\"café, \"\"5€\"\"\"\nb,,x\n";
const ROWS: &str = concat!(
    r#"{"id":"007","price":"1.10","note":"café, \"5€\""}"#,
    "\n",
    r#"{"id":"b","price":"","note":"x"}"#,
    "\n"
);

fn import(rig: &Rig, file: impl AsRef<[u8]>, flags: &str) -> Outcome {
    rig.write("file.csv", file);
    rig.run(format!("import data t file.csv --key Id --ordered {flags}").trim_end())
}

#[track_caller]
fn gives(rig: &Rig, file: impl AsRef<[u8]>, flags: &str, rows: &str) {
    import(rig, &file, flags).says(0, &[]);
    assert_eq!(rig.ok("export data t --rows"), rows, "{}", file.as_ref().escape_ascii());
    rig.ok("drop data t");
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_sample_imports() {
    let rig = Rig::new();
    rig.feed("import data services - --key service", SAMPLE).says(0, &[]);
    let row = rig.run("get data services billing-invoices").json();
    assert_eq!([&row["version"], &row["description"]], ["2.10", "Renders invoices in €, £ and $"]);
}

#[test]
fn layouts_give_the_rows_of_the_clean_file() {
    let rig = Rig::new();
    let between = |delimiter| CLEAN.replace(',', delimiter).replace(&format!("é{delimiter}"), "é,");
    for file in [
        CLEAN.into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,\n \n") + "\x1a",
        between("\t"),
        between("|"),
        between(", "),
        format!("sep=;\n{}", between(";")),
        format!("Prices, in euros\n\n{}", between(";")),
        format!("\n\"Open title\n{CLEAN}"),
        format!("ID,,\n,,\n{CLEAN}"),
        format!("# by id, price, note, and more\n{CLEAN}"),
        CLEAN.replace("\nb,", "\n\u{feff}id,price,note\nb,"),
    ] {
        gives(&rig, file, "", ROWS);
    }
}

#[test]
fn encodings_give_the_rows_of_the_clean_file() {
    let (rig, marked) = (Rig::new(), format!("\u{feff}{CLEAN}"));
    gives(&rig, &marked, "", ROWS);
    gives(&rig, [gzip(&marked[..20]), gzip(&marked[20..])].concat(), "", ROWS);
    let mut bzip2 = Vec::new();
    let mut packer = bzip2::read::BzEncoder::new(marked.as_bytes(), bzip2::Compression::fast());
    std::io::Read::read_to_end(&mut packer, &mut bzip2).unwrap();
    gives(&rig, bzip2, "", ROWS);
    #[cfg(feature = "zstd")]
    gives(&rig, zstd::encode_all(marked.as_bytes(), 1).unwrap(), "", ROWS);
    for text in [CLEAN, &marked] {
        for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            gives(&rig, text.encode_utf16().flat_map(to_bytes).collect::<Vec<_>>(), "", ROWS);
        }
    }
    let (legacy, ..) = encoding_rs::WINDOWS_1252.encode(CLEAN);
    import(&rig, &legacy, "").says(2, &["line 2", "--encoding windows-1252", "nothing was stored"]);
    gives(&rig, &legacy, "--encoding windows-1252", ROWS);
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let (rig, row) = (Rig::new(), "{\"id\":\"1\",\"n\":\"\"}\n");
    import(&rig, "Exported,today\nid,n\n1,\n", "").says(2, &["--header-line 2"]);
    gives(&rig, "Exported,today\nid,n\n1,\n", "--header-line 2", row);
    import(&rig, "id,n\n1\n", "").says(2, &["line 2", "--short-rows"]);
    gives(&rig, "id,n\n1\n", "--short-rows", row);
    import(&rig, "id\tn\n1\t\"a\" b\n", "").says(2, &["line 2", "--literal-quotes"]);
    gives(
        &rig,
        "id\tn\n1\t\"a\" b\n",
        "--literal-quotes",
        "{\"id\":\"1\",\"n\":\"\\\"a\\\" b\"}\n",
    );
    gives(&rig, "id:n\n1:\n", "--delimiter :", row);
    gives(&rig, "1;\n", "--columns id,n", row);
}

#[test]
fn a_row_of_totals_is_pointed_out() {
    let outcome = import(&Rig::new(), "id,n\na,1\nTotal,1\n", "");
    assert!(outcome.says(0, &["line 3 may be a row of totals"]).text().contains("2 rows"));
}

#[test]
fn odd_headers_lose_no_cell() {
    let rows = "{\"column_1\":\"0\",\"id\":\"a\",\"n\":\" 1 \",\"n_4\":\"2\\n3\"}\n";
    gives(&Rig::new(), ", id ,n,n\n0,a, 1 ,\"2\n3\"\n", "", rows);
}

#[test]
fn a_bad_row_is_named_by_the_line_that_it_starts_on() {
    let rig = Rig::new();
    for (bad, cause) in [("c,1,2", "3 cells"), (",1", "key is empty"), ("c,\"1", "never closed")] {
        for ending in ["\n", "\r\n", "\r"] {
            let file = format!("id,n\na,\"1\n2\"\n\n{bad}\nd,1\n").replace('\n', ending);
            import(&rig, file, "").says(2, &["file.csv, line 5: ", cause, "the 1 row before it"]);
        }
        assert_eq!(rig.ok("scan data t --keys"), "a\n");
    }
}

#[test]
fn a_wrong_file_says_what_it_is_and_stores_nothing() {
    let rig = Rig::new();
    import(&rig, "name;n\na;1\n", "")
        .says(2, &["no column \"Id\" for --key, only \"name\", \"n\""]);
    import(&rig, "name,n\nid,1\nb,2\n", "").says(2, &["one above it could be the header"]);
    import(&rig, "PK\x03\x04....", "").says(2, &["save it as CSV"]);
    import(&rig, &gzip(CLEAN)[..12], "").says(2, &["gzip"]);
    rig.run("import data t none.csv --key id").says(2, &["cannot read none.csv"]);
    assert_eq!(rig.ok("tables data --json"), "[]\n");
}

#[test]
fn a_title_in_brackets_is_not_taken_for_json() {
    let rig = Rig::new();
    rig.feed("import data t - --key id --ordered", format!("[Prices]\n{CLEAN}")).says(0, &[]);
    assert_eq!(rig.ok("export data t --rows"), ROWS);
}

#[test]
fn different_rows_never_join_into_one_key() {
    let (rig, file) = (Rig::new(), "id,n\na,b/c\na/b,c\n");
    import(&rig, file, "--key n").says(2, &["line 3", "\"Id\" holds the \"/\"", "--join"]);
    import(&rig, "id,n\na:,b\n", "--key n --join ::").says(2, &["line 2", "--join"]);
    rig.ok("drop data t");
    import(&rig, file, "--key n --join ::").says(0, &[]);
    assert_eq!(rig.ok("scan data t --keys"), "a/b::c\na::b/c\n");
}
