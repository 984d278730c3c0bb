//! SIGINT and SIGTERM, which ask an ingest to store what it has and end.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};
use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

/// How long a pipe may be silent before what it has given is passed on, and signals are looked for.
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Clone, Default)]
pub struct Interrupt(Arc<AtomicUsize>);

impl Interrupt {
    /// From now on the first signal is only noted. A second ends the process as usual.
    pub fn catch() -> io::Result<Self> {
        let (interrupt, has_come) = (Self::default(), Arc::new(AtomicBool::new(false)));
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, has_come.clone())?;
            flag::register(signal, has_come.clone())?;
            flag::register_usize(signal, interrupt.0.clone(), signal as usize)?;
        }
        Ok(interrupt)
    }

    pub fn has_come(&self) -> bool {
        self.0.load(SeqCst) != 0
    }

    /// Dies of the signal, if one has come, so that a script does not take the work for complete.
    pub fn obey(&self) {
        if self.has_come() {
            let _ = low_level::emulate_default_handler(self.0.load(SeqCst) as i32);
        }
    }

    /// A pipe that ends at the signal, after what has been taken from it. It is read on a thread,
    /// since a read that waits cannot be called off.
    pub fn watch(&self, mut pipe: Box<dyn Read + Send>) -> Pipe {
        let ((sender, pieces), interrupt) = (mpsc::sync_channel(16), self.clone());
        std::thread::spawn(move || {
            let mut buffer = vec![0; 64 << 10];
            while !interrupt.has_come() {
                let piece = match pipe.read(&mut buffer) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    read => read.map(|count| buffer[..count].to_vec()),
                };
                let is_last = piece.is_err();
                if sender.send(piece).is_err() || is_last {
                    return;
                }
            }
        });
        Pipe {
            pieces,
            piece: Cursor::default(),
            error: None,
            interrupt: self.clone(),
            is_first_read: true,
        }
    }
}

pub struct Pipe {
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
    /// Waits until the bytes before it have been given.
    error: Option<io::Error>,
    interrupt: Interrupt,
    is_first_read: bool,
}

impl Read for Pipe {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        // A log's layout is learnt from the first read, so that waits a little for more.
        let mut pauses = if std::mem::take(&mut self.is_first_read) { 16 } else { 0 };
        let mut size = self.piece.read(into)?;
        while size < into.len() && self.error.is_none() {
            let pause = if size == 0 || pauses > 0 { PAUSE } else { Duration::ZERO };
            pauses -= u32::from(size > 0 && pauses > 0);
            match self.pieces.recv_timeout(pause) {
                Ok(Ok(piece)) => {
                    self.piece = Cursor::new(piece);
                    size += self.piece.read(&mut into[size..])?;
                }
                Ok(Err(error)) => self.error = Some(error),
                Err(RecvTimeoutError::Timeout) if size == 0 && !self.interrupt.has_come() => {}
                Err(_) => break,
            }
        }
        self.error.take_if(|_| size == 0).map_or(Ok(size), Err)
    }
}
