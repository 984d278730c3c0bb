//! A table's name, which can change while others borrow it.

use logstor_disk::sync::{AtomicUsize, Ordering};
use std::sync::OnceLock;

struct Link {
    name: String,
    next: OnceLock<Box<Link>>,
}

/// Each name that the table has had since the opening, once.
pub struct Names {
    first: Link,
    current: AtomicUsize,
}

impl Names {
    pub fn new(name: String) -> Self {
        Self { first: Link { name, next: OnceLock::new() }, current: AtomicUsize::new(0) }
    }

    fn links(&self) -> impl Iterator<Item = &Link> {
        std::iter::successors(Some(&self.first), |link| link.next.get().map(|next| &**next))
    }

    pub fn current(&self) -> &str {
        &self.links().nth(self.current.load(Ordering::Acquire)).expect("it was linked first").name
    }

    /// Calls must not overlap.
    pub fn set(&self, name: &str) {
        let (mut link, mut place) = (&self.first, 0);
        while link.name != name {
            let new = || Box::new(Link { name: name.to_owned(), next: OnceLock::new() });
            (link, place) = (link.next.get_or_init(new), place + 1);
        }
        self.current.store(place, Ordering::Release);
    }
}

impl Drop for Names {
    /// A long chain would overflow the stack if each link dropped the next.
    fn drop(&mut self) {
        let mut next = self.first.next.take();
        while let Some(mut link) = next {
            next = link.next.take();
        }
    }
}
