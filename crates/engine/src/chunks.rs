//! Reading a stream of checksummed chunks.

use logstor_format::{ChunkHeader, ChunkStream, Malformed};
use std::io::{self, Read};

const MAX_CHUNK_BYTES: u32 = 1 << 20;

pub enum ChunkError {
    Io(io::Error),
    Malformed(Malformed),
}

impl From<io::Error> for ChunkError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Malformed(Malformed::Short("chunk")),
            _ => Self::Io(error),
        }
    }
}

pub struct ChunkReader<R> {
    input: R,
    stream: ChunkStream,
    payload: Vec<u8>,
    /// Where the next chunk starts.
    pub offset: u64,
}

impl<R: Read> ChunkReader<R> {
    pub fn new(input: R, stream: ChunkStream) -> Self {
        Self { input, stream, payload: Vec::new(), offset: 0 }
    }

    /// The next chunk's tag and payload. Streams end with a chunk that says so, so no end of input
    /// is a good one.
    pub fn next(&mut self) -> Result<(u8, &[u8]), ChunkError> {
        let mut header = [0; ChunkHeader::SIZE_BYTES];
        self.input.read_exact(&mut header)?;
        let header =
            ChunkHeader::decode(&header, MAX_CHUNK_BYTES).map_err(ChunkError::Malformed)?;
        self.payload.resize(header.size_bytes as usize, 0);
        self.input.read_exact(&mut self.payload)?;
        self.stream.check(header, &self.payload).map_err(ChunkError::Malformed)?;
        self.offset += (ChunkHeader::SIZE_BYTES + self.payload.len()) as u64;
        Ok((header.tag, &self.payload))
    }
}
