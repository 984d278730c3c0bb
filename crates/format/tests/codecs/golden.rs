use crate::samples::{self, Sample};
use crate::version_2;
use logstor_format::version2::{SavedHeads, SavedPieces};
use logstor_format::{EntryWriter, SavedHeader, SavedSegment, TransferHeader};

fn assert_golden(samples: Vec<Sample>, golden: &str) {
    let mut lines = String::new();
    for sample in samples {
        assert_eq!((sample.reads)(&sample.bytes), Ok(true), "{}", sample.name);
        let hex: String = sample.bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        lines += &format!("{} {hex}\n", sample.name);
    }
    assert!(lines.lines().eq(golden.lines()), "found:\n{lines}");
}

#[test]
fn every_structure_has_the_bytes_of_version_one_and_reads_back() {
    assert_golden(samples::version_1(), include_str!("../data/golden.txt"));
}

#[test]
fn so_has_every_structure_that_version_two_adds() {
    assert_golden(version_2::samples(), include_str!("../data/golden-2.txt"));
    assert_eq!([SavedHeads::TAG, SavedPieces::TAG], [5, 6]);
}

#[test]
fn chunks_have_the_tags_of_version_one() {
    let saved = [SavedHeader::TAG, SavedSegment::TAG, EntryWriter::TAG, SavedHeader::END_TAG];
    assert_eq!(saved, [1, 2, 3, 4]);
    type Transfer = TransferHeader;
    let tags = [Transfer::TAG, Transfer::SEGMENT_TAG, Transfer::BLOB_TAG, Transfer::END_TAG];
    assert_eq!((&Transfer::MAGIC, tags), (b"LGSRANG\x01", [1, 2, 3, 4]));
}
