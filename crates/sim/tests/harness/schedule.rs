//! The scheduler finds what it is there to find, and the same on every run.

use logstor_disk::sync::{
    AtomicU64, Condvar, Monitor, Mutex, Ordering::SeqCst, RwLock, thread, work,
};
use logstor_sim::schedule::{self, Settings, Temper, bounded, holding_up_reads, reading, together};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeSet;
use std::time::Duration;

fn explore<T: Send>(body: fn() -> T) -> impl Iterator<Item = Result<T, String>> {
    (0..200).map(move |seed| {
        let temper = Temper::draw(&mut ChaCha8Rng::seed_from_u64(seed));
        let settings = Settings { temper, most_work_before_a_read: 50, ..Settings::fair(seed) };
        schedule::run(settings, || Ok(body())).map_err(|failure| failure.check)
    })
}

fn outcomes<T: Send + Ord>(body: fn() -> T) -> Vec<Result<T, String>> {
    BTreeSet::from_iter(explore(body)).into_iter().collect()
}

fn both(one: &dyn Fn(), other: &dyn Fn()) {
    together([one, other]);
}

fn racing_additions() -> (u64, u64) {
    let sum = AtomicU64::new(0);
    together([|| sum.store(sum.load(SeqCst) + 1, SeqCst); 2]);
    (sum.load(SeqCst), schedule::hash())
}

#[test]
fn a_lost_update_is_found_and_a_lock_prevents_it() {
    assert_eq!(outcomes(|| racing_additions().0), [Ok(1), Ok(2)]);
    let locked = || {
        let (sum, lock) = (AtomicU64::new(0), Mutex::new(()));
        let add = || {
            let _held = lock.lock();
            sum.store(sum.load(SeqCst) + 1, SeqCst);
        };
        together([add; 4]);
        sum.load(SeqCst)
    };
    assert_eq!(outcomes(locked), [Ok(4)]);
}

#[test]
fn a_seed_gives_one_schedule() {
    assert!(explore(racing_additions).eq(explore(racing_additions)));
}

#[test]
fn locks_in_two_orders_a_second_read_and_a_lost_call_are_deadlocks() {
    let scenes: [fn(); 3] = [
        || {
            let (a, b) = (Mutex::new(()), Mutex::new(()));
            both(&|| drop((a.lock(), b.lock())), &|| drop((b.lock(), a.lock())));
        },
        || {
            let lock = RwLock::new(());
            both(&|| drop((lock.read(), lock.read())), &|| drop(lock.write()));
        },
        || {
            let (lock, called) = (Mutex::new(()), Condvar::new());
            both(&|| called.wait(&mut lock.lock()), &|| called.notify_all());
        },
    ];
    for scene in scenes {
        assert_eq!(outcomes(scene), [Ok(()), Err("deadlock".into())]);
    }
}

#[test]
fn a_timed_wait_expires_and_takes_no_real_time() {
    let wait = || {
        Monitor::<bool>::default().wait_while(Duration::from_secs(86_400), |_| true, |_| ());
        schedule::now().as_secs()
    };
    assert_eq!(outcomes(wait), [Ok(86_400)]);
}

#[test]
fn a_loop_and_a_wait_beside_a_timer_use_up_their_budget() {
    let scenes: [fn(); 2] = [
        || bounded("the loop", 1000, || (0..u64::MAX).for_each(|_| work(1))),
        || {
            let tick = || (0..u64::MAX).for_each(|_| thread::park_timeout(Duration::from_secs(1)));
            both(&tick, &|| bounded("the wait", 1000, thread::park));
        },
    ];
    for scene in scenes {
        assert_eq!(outcomes(scene), [Err("liveness".into())]);
    }
}

#[test]
fn a_panic_fails_the_run_even_if_it_is_caught() {
    let scene = || {
        let panics = || drop(std::panic::catch_unwind(|| panic!("on purpose")));
        thread::spawn("careless", panics).unwrap().join();
    };
    assert!(explore(scene).all(|outcome| outcome.unwrap_err().starts_with("panic at")));
}

#[test]
fn a_long_hold_fails_only_if_reads_may_wait_for_it() {
    fn scene(is_nested: bool, is_excused: bool) {
        let (brief, long) = (Mutex::new(()), Mutex::new(()));
        let read = || reading(|| drop(brief.lock()));
        if is_excused {
            holding_up_reads(read)
        } else {
            read()
        }
        drop((is_nested.then(|| brief.lock()), long.lock()));
        let _held = long.lock();
        work(100);
    }
    assert_eq!(outcomes(|| scene(true, false)), [Err("stalled read".into())]);
    assert_eq!(outcomes(|| scene(false, false)), [Ok(())]);
    assert_eq!(outcomes(|| scene(true, true)), [Ok(())]);
}
