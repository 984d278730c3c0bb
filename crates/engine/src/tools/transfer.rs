//! Moving a range of tokens between stores, as a stream of segments.

use crate::api::table::inclusive;
use crate::chunks::{ChunkError, ChunkReader};
use crate::runtime::prepare;
use crate::state::change::{Action, Change};
use crate::state::commit;
use crate::state::put::{Elsewhere, PutRef, Source};
use crate::state::spool::Spool;
use crate::{Compression, Durability, Error, Expiry, Result, Table, Token};
use logstor_disk::FileStream;
use logstor_format::{
    BLOB_CHUNK_BYTES, BlobId, BlobRef, Body, ChunkStream, Content, Generation, Malformed, Record,
    Salt, Stamp, TableId, TransferHeader, from_bytes, to_bytes,
};
use logstor_index::SortKey;
use logstor_segments::{Error as FileError, Name};
use std::io::{self, BufWriter, Read, Write};
use std::ops::RangeBounds;

/// A segment of the stream ends with the record that takes it to this size.
const SEGMENT_BYTES: usize = 128 << 10;

struct Output<W> {
    out: W,
    stream: ChunkStream,
}

impl<W: Write> Output<W> {
    fn chunk(&mut self, tag: u8, payload: &[u8]) -> Result<()> {
        let mut chunk = Vec::new();
        self.stream.append(tag, payload, &mut chunk);
        self.out.write_all(&chunk).map_err(Error::Stream)
    }
}

impl Table {
    /// Writes the entries in a range of tokens, as of now, to a stream for [`Table::import_tokens`].
    /// Returns how many. To move a range, stop writing to it, export, import, and delete it here.
    ///
    /// ```
    /// use logstor::Token;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let here = logstor::Store::open(dir.path().join("a"))?.table("users")?;
    /// # let there = logstor::Store::open(dir.path().join("b"))?.table("users")?;
    /// # for user in 0..100 { here.put([user], "profile")?; }
    /// let (upper_half, mut stream) = (Token(0).., Vec::new());
    /// here.export_tokens(upper_half.clone(), &mut stream)?;
    /// there.import_tokens(&stream[..])?;
    /// here.delete_tokens(upper_half)?;
    /// assert_eq!(here.len() + there.len(), 100);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn export_tokens(
        &self,
        tokens: impl RangeBounds<Token>,
        mut out: impl Write,
    ) -> Result<u64> {
        let (first, last) = inclusive(tokens).into_inner();
        out.write_all(&TransferHeader::MAGIC).map_err(Error::Stream)?;
        let mut output = Output { out, stream: ChunkStream::transfer() };
        let header =
            TransferHeader { kind: self.kind(), schema: self.schema().to_owned(), first, last };
        output.chunk(TransferHeader::TAG, &to_bytes(&header))?;

        let (mut segment, mut piece, mut count) = (Vec::new(), Vec::new(), 0);
        for entry in self.scan_tokens(first..=last).readers() {
            let (key, mut value) = entry?;
            let (size, large) =
                (value.size_bytes() as u32, value.size_bytes() > BLOB_CHUNK_BYTES.into());
            let expires_at = Expiry::from(value.expires_at()).resolve(None, Default::default);
            let mut next_piece = |piece: &mut Vec<u8>| {
                piece.clear();
                (&mut value)
                    .take(BLOB_CHUNK_BYTES.into())
                    .read_to_end(piece)
                    .map_err(Error::from_stream)
            };
            let content = if large {
                let id = BlobId { opening: 0, serial: 0 };
                piece =
                    BlobRef { id, value_size_bytes: size, file_size_bytes: 0 }.encode().to_vec();
                Content::Blob
            } else {
                next_piece(&mut piece).map(|_| Content::Value(Compression::None))?
            };
            let mut record =
                Body { content, table: TableId(0), key: &key, expires_at, payload: &piece }
                    .encode();
            Stamp::new(Generation(0)).apply(&mut record, Salt(0), segment.len() as u32);
            segment.extend_from_slice(&record);
            if large || segment.len() >= SEGMENT_BYTES {
                output.chunk(TransferHeader::SEGMENT_TAG, &std::mem::take(&mut segment))?;
            }
            while large && next_piece(&mut piece)? > 0 {
                output.chunk(TransferHeader::BLOB_TAG, &piece)?;
            }
            count += 1;
        }
        output.chunk(TransferHeader::SEGMENT_TAG, &segment)?;
        output.chunk(TransferHeader::END_TAG, &[])?;
        output.out.flush().map_err(Error::Stream)?;
        Ok(count)
    }

    /// Adds the entries of an exported range, replacing any with the same keys. Returns how many.
    ///
    /// They arrive in one commit, which is synced: whole or not at all, whatever crashes. The stream
    /// is checked and spooled to disk first, so only its keys are held in memory. Other writers
    /// wait only while it is copied into the log, and readers not at all.
    pub fn import_tokens(&self, mut input: impl Read) -> Result<u64> {
        let (state, directory) = (self.store.state(), self.store.state().directory());
        state.status.check_writable()?;
        let name = Name::Spool(state.blobs.next_id().serial);
        let (path, mut spool) = (directory.path(name), FileStream::new(directory.create(name)?));
        let mut spooling = BufWriter::with_capacity(SEGMENT_BYTES, &mut spool);
        let spooled = |outcome: io::Result<()>| Ok(outcome.map_err(FileError::io("write", &path))?);
        let arrivals = self.receive(&mut input, &mut |record| spooled(spooling.write_all(record)));
        let arrivals = arrivals.and_then(|arrivals| spooled(spooling.flush()).map(|()| arrivals));
        drop(spooling);

        let outcome = arrivals.and_then(|arrivals| {
            let (source, mut offset) = (Spool::new(spool.file(), &path, spool.offset()), 0);
            let mut changes = Vec::with_capacity(arrivals.len());
            for (key, put, elsewhere) in &arrivals {
                let put = PutRef {
                    source: Source::Spool(&source, offset),
                    elsewhere: elsewhere.as_deref(),
                    ..*put
                };
                offset += u64::from(put.size_bytes);
                changes.push(Change::new(&self.state, key, Action::Put(put)));
            }
            let import = || commit::many(state, (&mut changes, &[]), None, Durability::Sync);
            state
                .group_commit
                .sync_through(self.engine().admission.commit(arrivals.len(), import)?)?;
            Ok(arrivals.len() as u64)
        });
        if let Err(error) = directory.remove(name) {
            tracing::warn!(%error, "a spool stays until the next opening");
        }
        outcome
    }

    /// Reads a stream to its end, handing each record, as this store will hold it, to `spool`.
    fn receive(
        &self,
        input: &mut dyn Read,
        spool: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<Vec<Arrival>> {
        let mut magic = [0; 8];
        input.read_exact(&mut magic).map_err(|error| refusal(error.into()))?;
        match magic.split_last().zip(TransferHeader::MAGIC.split_last()) {
            Some((found, ours)) if found == ours => {}
            Some(((&version, name), (&supported, ours))) if name == ours && version > supported => {
                return Err(Error::NewerFormat {
                    version: version.into(),
                    supported: supported.into(),
                });
            }
            _ => return Err(malformed(Malformed::Invalid("magic"))),
        }
        let mut chunks = ChunkReader::new(input, ChunkStream::transfer());
        let header: TransferHeader = match chunks.next().map_err(refusal)? {
            (TransferHeader::TAG, payload) => from_bytes(payload, "header").map_err(malformed)?,
            _ => return Err(malformed(Malformed::Invalid("header"))),
        };
        self.state.check_kind(header.kind)?;
        self.state.check_schema(&header.schema)?;

        let mut arrivals = Vec::<Arrival>::new();
        loop {
            let segment = match chunks.next().map_err(refusal)? {
                (TransferHeader::END_TAG, _) => return Ok(arrivals),
                (TransferHeader::SEGMENT_TAG, payload) => payload.to_vec(),
                _ => return Err(malformed(Malformed::Invalid("chunk"))),
            };
            let mut offset = 0;
            while offset < segment.len() as u32 {
                let record = Record::decode(&segment[offset as usize..], Salt(0), offset)
                    .map_err(malformed)?;
                let (Body { content, key, payload, expires_at, .. }, engine) =
                    (record.body, self.engine());
                let (sort_key, expiry) =
                    (self.state.sort_key(key), expires_at.map(Expiry::to_system_time).into());
                let in_order = arrivals.last().is_none_or(|(last, ..)| *last < sort_key);
                let put = match content {
                    _ if !in_order || !(header.first..=header.last).contains(&sort_key.token()) => {
                        return Err(malformed(Malformed::Invalid("order of keys")));
                    }
                    Content::Value(Compression::None) => {
                        prepare::from_bytes(engine, &self.state, key, payload, expiry)?
                    }
                    Content::Blob => {
                        let unread =
                            BlobRef::decode(payload).map_err(malformed)?.value_size_bytes as usize;
                        let mut pieces =
                            Pieces { chunks: &mut chunks, piece: Default::default(), unread };
                        prepare::from_stream(engine, &self.state, key, &mut pieces, expiry)?
                    }
                    _ => return Err(malformed(Malformed::Invalid("record kind"))),
                };
                spool(&put.record)?;
                arrivals.push((sort_key, put.facts(), put.elsewhere));
                offset = record.end();
            }
        }
    }
}

type Arrival = (SortKey, PutRef<'static>, Option<Box<Elsewhere>>);

fn malformed(cause: Malformed) -> Error {
    Error::Invalid(format!(
        "the stream is not a whole exported range: {cause}; nothing was imported"
    ))
}

fn refusal(error: ChunkError) -> Error {
    match error {
        ChunkError::Io(error) => Error::Stream(error),
        ChunkError::Malformed(cause) => malformed(cause),
    }
}

/// A large value's chunks, as one stream.
struct Pieces<'a, R> {
    chunks: &'a mut ChunkReader<R>,
    piece: io::Cursor<Vec<u8>>,
    unread: usize,
}

impl<R: Read> Read for Pieces<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 && self.unread > 0 {
            let (tag, payload) = self.chunks.next().map_err(refusal)?;
            if tag != TransferHeader::BLOB_TAG || !(1..=self.unread).contains(&payload.len()) {
                return Err(malformed(Malformed::Invalid("large value")).into());
            }
            self.unread -= payload.len();
            self.piece = io::Cursor::new(payload.to_vec());
        }
        self.piece.read(into)
    }
}
