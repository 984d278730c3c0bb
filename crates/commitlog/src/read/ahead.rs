//! Reads a large file ahead of the replay that checks and decodes it.
//!
//! A thread does the reading. When it falls behind, the replay takes a turn rather than wait, so a
//! busy or distant core costs little. All this is only a short cut: after any surprise, an error
//! included, the replay goes back to reading for itself.

use super::stretch::Stretch;
use logstor_disk::sync::thread::{self, JoinHandle};
use logstor_disk::sync::{Condvar, Mutex, MutexGuard};
use logstor_disk::{File, Process};
use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

const STRETCH_BYTES: u64 = 256 << 10;
/// How many stretches may be ahead of the one in use.
const DEPTH: usize = 8;
/// A smaller file is read before a thread and its memory have paid off.
pub(super) const WORTHWHILE_BYTES: u64 = 8 << 20;

/// Who read a stretch. Its memory goes back to the same reader: memory that another core has
/// written takes twice as long to fill.
#[derive(Clone, Copy, Debug)]
enum Reader {
    Thread,
    Replay,
}

#[derive(Debug)]
struct Order {
    file: Arc<dyn File>,
    range: Range<u64>,
}

#[derive(Debug)]
struct Delivery {
    /// Where the order began.
    start: u64,
    reader: Reader,
    /// After an error it holds nothing.
    stretch: Stretch,
}

#[derive(Debug, Default)]
struct Queue {
    waiting: VecDeque<Order>,
    done: Vec<Delivery>,
    /// For each [`Reader`].
    spares: [Vec<Stretch>; 2],
    /// Whether the thread has an order in hand.
    busy: bool,
    closed: bool,
}

#[derive(Debug, Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

/// Serves one file after another, with the same thread and memory.
#[derive(Debug)]
pub(super) struct ReadAhead {
    shared: Arc<Shared>,
    thread: Option<JoinHandle>,
    /// The file, and what has not been ordered of it.
    rest: Option<(Arc<dyn File>, Range<u64>)>,
    step_bytes: u64,
    /// Where the stretches begin that were ordered and have not been taken.
    ordered: VecDeque<u64>,
    /// Who read the stretch that is in use.
    held_by: Reader,
    owner: Process,
}

impl ReadAhead {
    /// `None` if the machine has no second core, or no thread, to give.
    pub fn spawn() -> Option<Self> {
        if thread::cores() < 2 {
            return None;
        }
        let shared = Arc::<Shared>::default();
        let theirs = shared.clone();
        let thread = thread::spawn("commitlog-read", move || theirs.serve()).ok()?;
        Some(Self {
            shared,
            thread: Some(thread),
            rest: None,
            step_bytes: STRETCH_BYTES,
            ordered: VecDeque::new(),
            held_by: Reader::Replay,
            owner: Process::current(),
        })
    }

    /// Begins on `range`, in stretches of whole blocks.
    pub fn begin(&mut self, file: Arc<dyn File>, range: Range<u64>, block_bytes: u64) {
        self.step_bytes = STRETCH_BYTES.next_multiple_of(block_bytes);
        self.rest = Some((file, range));
        self.order();
    }

    /// Exchanges `held` for the next stretch, if that has `wanted`. If not, the file is given up.
    pub fn exchange(&mut self, held: &mut Stretch, wanted: &Range<u64>) -> bool {
        let Some(start) = self.ordered.pop_front() else { return false };
        let mut next = self.shared.take(start);
        let has_wanted = next.stretch.holds(wanted);
        if has_wanted {
            std::mem::swap(held, &mut next.stretch);
            std::mem::swap(&mut self.held_by, &mut next.reader);
        }
        self.shared.queue.lock().recycle(next);
        if has_wanted {
            self.order()
        } else {
            self.stop()
        }
        has_wanted
    }

    /// Returns once the thread has let go of the file.
    pub fn stop(&mut self) {
        self.rest = None;
        self.ordered.clear();
        let mut queue = self.shared.queue.lock();
        queue.waiting.clear();
        self.shared.changed.wait_while(&mut queue, |queue| queue.busy);
        while let Some(delivery) = queue.done.pop() {
            queue.recycle(delivery);
        }
    }

    fn order(&mut self) {
        let Some((file, rest)) = &mut self.rest else { return };
        let mut queue = self.shared.queue.lock();
        while self.ordered.len() < DEPTH && !rest.is_empty() {
            let range = rest.start..rest.end.min(rest.start + self.step_bytes);
            self.ordered.push_back(range.start);
            rest.start = range.end;
            queue.waiting.push_back(Order { file: file.clone(), range });
        }
        // Waking the thread takes a tenth as long as a read, so it is left to sleep until there is enough.
        if queue.waiting.len() >= DEPTH / 2 {
            drop(queue);
            self.wake();
        }
    }

    fn wake(&self) {
        if let Some(thread) = &self.thread {
            thread.unpark();
        }
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        if !self.owner.is_current() {
            // The thread is not in a forked child, and may have left the queue locked.
            return std::mem::forget((self.shared.clone(), self.thread.take()));
        }
        self.shared.queue.lock().closed = true;
        self.wake();
        self.thread.take().into_iter().for_each(JoinHandle::join);
    }
}

impl Shared {
    fn serve(&self) {
        let mut queue = self.queue.lock();
        while !queue.closed {
            match queue.waiting.pop_front() {
                Some(order) => {
                    queue.busy = true;
                    carry_out(&mut queue, order, Reader::Thread);
                    queue.busy = false;
                    self.changed.notify_all();
                }
                // A fork would leave a sleeper on `changed` in the child's parking_lot table.
                None => MutexGuard::unlocked(&mut queue, thread::park),
            }
        }
    }

    /// The stretch that was ordered from `start`.
    fn take(&self, start: u64) -> Delivery {
        let mut queue = self.queue.lock();
        loop {
            if let Some(index) = queue.done.iter().position(|it| it.start == start) {
                return queue.done.swap_remove(index);
            }
            match queue.waiting.pop_front() {
                Some(order) => carry_out(&mut queue, order, Reader::Replay),
                None => self.changed.wait(&mut queue),
            }
        }
    }
}

impl Queue {
    fn recycle(&mut self, delivery: Delivery) {
        let spares = &mut self.spares[delivery.reader as usize];
        if spares.len() < DEPTH {
            spares.push(delivery.stretch);
        }
    }
}

fn carry_out(queue: &mut MutexGuard<'_, Queue>, Order { file, range }: Order, reader: Reader) {
    let (start, mut stretch) =
        (range.start, queue.spares[reader as usize].pop().unwrap_or_default());
    // An error, or a panic in a user's disk, is met again when the replay reads for itself.
    let fill = AssertUnwindSafe(|| stretch.fill(&*{ file }, range));
    let _ = MutexGuard::unlocked(queue, || catch_unwind(fill));
    queue.done.push(Delivery { start, reader, stretch });
}
