//! Tables, keys and values, and their bytes. Every put has a value of its own, so a read tells
//! which put it saw.

use std::fmt;

/// A table, under whichever name. Its schema says which it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableId(pub u16);

impl TableId {
    pub fn of(table: &logstor::Table) -> Self {
        Self(table.schema().parse().expect("the table is one that the history follows"))
    }
}

impl fmt::Display for TableId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A name. Once a drop or a rename has vacated one, calls use the next of the same slot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableName {
    pub slot: u8,
    pub serial: u16,
}

impl TableName {
    /// For a table that is filled before it replaces another.
    pub fn spare(serial: u16) -> Self {
        Self { slot: u8::MAX, serial }
    }

    /// `None` for a table that the history does not follow.
    pub fn parse(name: &str) -> Option<Self> {
        let (slot, serial) = name.strip_prefix('t')?.split_once('-')?;
        Some(Self { slot: slot.parse().ok()?, serial: serial.parse().ok()? })
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "t{}-{}", self.slot, self.serial)
    }
}

impl fmt::Debug for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

pub fn key_bytes(key: u16, size_bytes: u16) -> Vec<u8> {
    let mut bytes = key.to_be_bytes().to_vec();
    bytes.resize(size_bytes.into(), b'-');
    bytes
}

pub fn key_number(bytes: &[u8]) -> Option<u16> {
    bytes.first_chunk().copied().map(u16::from_be_bytes)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Value {
    pub id: u32,
    pub size_bytes: u32,
    pub expires_at_millis: Option<u64>,
}

impl Value {
    /// Its id over and over, which for one value in two is scrambled so that it does not compress.
    pub fn bytes(&self) -> Vec<u8> {
        let (mut bytes, mut word) =
            (Vec::with_capacity(self.size_bytes as usize + 8), u64::from(self.id));
        while bytes.len() < self.size_bytes as usize {
            bytes.extend(word.to_le_bytes());
            word = word.wrapping_add(u64::from(self.id % 2) * 0x9e37_79b9_7f4a_7c15);
        }
        bytes.truncate(self.size_bytes as usize);
        bytes
    }

    pub fn id_in(bytes: &[u8]) -> Option<u32> {
        bytes.first_chunk().copied().map(u32::from_le_bytes)
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.id)?;
        self.expires_at_millis.map_or(Ok(()), |time| write!(f, " until {time}"))
    }
}
