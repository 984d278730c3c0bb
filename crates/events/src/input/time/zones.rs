//! The abbreviations of time zones that logs have.

/// An abbreviation, and its offset in minutes unless several zones share it.
pub(super) type Name = (&'static str, Option<i16>);

#[rustfmt::skip]
static NAMES: [Name; 51] = [
    ("WET", Some(0)), ("WEST", Some(60)), ("CET", Some(60)), ("CEST", Some(120)), ("MEZ", Some(60)),
    ("MESZ", Some(120)), ("EET", Some(120)), ("EEST", Some(180)), ("MSK", Some(180)),
    ("WAT", Some(60)), ("CAT", Some(120)), ("SAST", Some(120)), ("EAT", Some(180)), ("IDT", Some(180)),
    ("PKT", Some(300)), ("ICT", Some(420)), ("WIB", Some(420)), ("HKT", Some(480)), ("SGT", Some(480)),
    ("PHT", Some(480)), ("JST", Some(540)), ("KST", Some(540)), ("AWST", Some(480)), ("ACST", Some(570)),
    ("ACDT", Some(630)), ("AEST", Some(600)), ("AEDT", Some(660)), ("NZST", Some(720)), ("NZDT", Some(780)),
    ("NST", Some(-210)), ("NDT", Some(-150)), ("ADT", Some(-180)), ("BRT", Some(-180)), ("ART", Some(-180)),
    ("EST", Some(-300)), ("EDT", Some(-240)), ("CDT", Some(-300)), ("MST", Some(-420)), ("MDT", Some(-360)),
    ("PST", Some(-480)), ("PDT", Some(-420)), ("AKST", Some(-540)), ("AKDT", Some(-480)), ("HST", Some(-600)),
    ("AST", None), ("BST", None), ("CST", None), ("GST", None), ("IST", None), ("AMT", None), ("SST", None),
];

pub(super) fn find(name: &[u8]) -> Option<&'static Name> {
    matches!(name.last()?, b'T' | b'Z' | b'K' | b'B')
        .then(|| NAMES.iter().find(|it| it.0.as_bytes() == name))?
}
