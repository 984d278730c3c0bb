//! Opens a store: creates it, or recovers it.

use super::{Environment, Library, Store, follower};
use crate::catalog::{self, Catalog};
use crate::error::During;
use crate::intake::Intake;
use crate::registry::{self, Registry, SegmentId};
use crate::tier::{self, Cache};
use crate::wal::{self, Wal};
use crate::wire::Malformed;
use crate::{Error, ObjectStore, Result, Settings};
use logstor_disk::sync::{is_scheduled, thread};
use logstor_disk::{Clock, Disk, Lock, LockMode, MemoryDisk, OsDisk, SystemClock};
use logstor_disk::{anchor, create_dir_durably, hold, read_file};
use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::path::Path;
use std::sync::{Arc, LazyLock};

const LOCK_NAME: &str = "events.lock";
const SEGMENT_DIR_NAME: &str = "segments";

/// How a store is opened.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    settings: Settings,
    disk: Arc<dyn Disk>,
    clock: Arc<dyn Clock>,
    objects: Option<Arc<dyn ObjectStore>>,
    store_id: Option<u64>,
    create: bool,
    read_only: bool,
    follows: bool,
    background_threads: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            disk: Arc::new(OsDisk),
            clock: Arc::new(SystemClock),
            objects: None,
            store_id: None,
            create: true,
            read_only: false,
            follows: false,
            background_threads: true,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Default: [`Settings::default`].
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// The file system. Default: the operating system's.
    pub fn disk(self, disk: Arc<dyn Disk>) -> Self {
        Self { disk, ..self }
    }

    /// The clock behind ages, grace periods and the rate limit. Default: the operating system's.
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Where warm and cold segments go, in place of `s3_bucket`.
    pub fn object_store(self, objects: Arc<dyn ObjectStore>) -> Self {
        Self { objects: Some(objects), ..self }
    }

    /// The number in a new store's object keys, which no other store in the bucket may have.
    /// Default: a random one.
    pub fn store_id(self, store_id: u64) -> Self {
        Self { store_id: Some(store_id), ..self }
    }

    /// Whether to create the store if there is none. Default: yes.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Whether only to search. Any number of readers may have a store open, or one writer. A reader
    /// writes nothing but the cache of downloaded segments. Default: no.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, follows: false, ..self }
    }

    /// Opens only to search, beside a writer in this process or another. The store shows what had
    /// reached the WAL when it was opened; open it again to see more. Until it and its searches are
    /// dropped, the writer keeps the files and objects that it would remove.
    pub fn follow(self) -> Self {
        Self { read_only: true, follows: true, ..self }
    }

    /// Whether threads sync, flush, compact and tier. Without them, call [`Store::step`]; an append
    /// still flushes when the memtable is overfull. Default: yes.
    pub fn background_threads(self, background_threads: bool) -> Self {
        Self { background_threads, ..self }
    }

    /// Creates the store in `dir`, or recovers the one that is there. The store stays with that
    /// directory if it is renamed, a symbolic link to it is switched or the working directory changes.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Store> {
        if dir.as_ref().as_os_str().is_empty() {
            return Err(Error::settings(
                "the directory's name is empty; for the working directory, say \".\"",
            ));
        }
        self.clone().disk(anchor(&self.disk)).open_with(dir.as_ref(), true)
    }

    /// A store with no directory and no WAL, whose segments are the same bytes in memory.
    pub fn open_in_memory(&self) -> Result<Store> {
        let options = self.clone().disk(Arc::new(MemoryDisk::new())).create(true).read_only(false);
        options.open_with("memory".as_ref(), false)
    }

    fn open_with(&self, dir: &Path, has_wal: bool) -> Result<Store> {
        let _span = tracing::info_span!("event store recovery", dir = %dir.display()).entered();
        self.settings.validate()?;
        let mut environment = self.environment(dir)?;
        // Looked at before the lock is taken, so that a directory that is refused stays untouched.
        if !environment.list(dir)?.iter().any(|name| name == registry::FILE_NAME) {
            self.check_may_create(&environment)?;
            create_dir_durably(&*self.disk, dir).during("create", dir)?;
        }
        environment.disk = hold(&self.disk, dir).during("open", dir)?;
        if self.follows {
            return self.open_follower(environment);
        }
        let environment = Arc::new(environment);
        let lock = self.lock(&environment)?;
        if !self.read_only {
            environment.is_followed()?;
        }
        let registry = self.read_or_create_registry(&environment)?;
        if !self.read_only {
            // This also syncs `dir`: a registry that a dead process renamed must be durable before
            // the files that it replaces are removed.
            let segment_dir = &environment.segment_dir;
            create_dir_durably(&*environment.disk, segment_dir).during("create", segment_dir)?;
            environment.sync_dir(dir)?;
        }
        let files = environment.list(&environment.segment_dir)?;
        let cache = Cache::open(environment.clone(), &registry.segments)?;
        let catalog = Catalog::new(environment.clone(), registry, files);
        if !self.read_only {
            catalog.sweep()?;
        }
        let wal = has_wal.then(|| Wal::open(&environment)).transpose()?;
        let library = Arc::new(Library { environment, catalog, cache, claims: Default::default() });
        Store::start(library.clone(), Intake::recover(library, wal)?, lock)
    }

    fn open_follower(&self, mut environment: Environment) -> Result<Store> {
        // A writer of the first release knows no leases, and has to be kept out.
        let lease = follower::take_lease(&environment)?;
        environment.lease = if lease.is_some() { lease } else { self.lock(&environment)? };
        let environment = Arc::new(environment);
        let (registry, memtable) =
            follower::read(&environment, || self.read_or_create_registry(&environment))?;
        let cache = Cache::open(environment.clone(), &registry.segments)?;
        let catalog = Catalog::new(environment.clone(), registry, Vec::new());
        let library = Arc::new(Library { environment, catalog, cache, claims: Default::default() });
        Store::start(library.clone(), Intake::new(library, None, memtable, 0), None)
    }

    fn environment(&self, dir: &Path) -> Result<Environment> {
        // Asking reads files under /sys, which is slow.
        static CORES: LazyLock<usize> = LazyLock::new(thread::cores);
        Ok(Environment {
            disk: self.disk.clone(),
            clock: self.clock.clone(),
            objects: self
                .objects
                .clone()
                .map_or_else(|| tier::connect(&self.settings), |it| Ok(Some(it)))?,
            settings: self.settings.clone(),
            dir: dir.into(),
            segment_dir: dir.join(SEGMENT_DIR_NAME),
            is_read_only: self.read_only,
            has_threads: self.background_threads && !self.read_only,
            // A scheduler's answer holds only for its own threads.
            cores: if is_scheduled() { thread::cores() } else { *CORES },
            lease: None,
            halt: Default::default(),
            counters: Default::default(),
        })
    }

    /// The registry is a store's first file. Data without one is a damaged store, not an empty one.
    fn check_may_create(&self, environment: &Environment) -> Result<()> {
        let segments = environment.list(&environment.segment_dir)?;
        if segments.iter().any(|name| SegmentId::of_file(name).is_some())
            || !environment.list(&environment.dir.join(wal::DIR_NAME))?.is_empty()
        {
            let path = environment.dir.join(registry::FILE_NAME);
            return Err(Error::damaged(&path, 0, Malformed("file is missing")));
        }
        if self.create && !self.read_only {
            Ok(())
        } else {
            Err(Error::NoStore(environment.dir.clone()))
        }
    }

    fn lock(&self, environment: &Environment) -> Result<Option<Box<dyn Lock>>> {
        let Environment { disk, dir, .. } = environment;
        let path = dir.join(LOCK_NAME);
        match disk.lock(&path, if self.read_only { LockMode::Shared } else { LockMode::Exclusive })
        {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(Error::InUse(dir.into())),
            // A copy that no writer has opened.
            Err(error) if error.kind() == ErrorKind::NotFound && self.read_only => Ok(None),
            other => other.map(Some).during("lock", &path),
        }
    }

    fn read_or_create_registry(&self, environment: &Environment) -> Result<Registry> {
        let path = environment.dir.join(registry::FILE_NAME);
        match read_file(&*environment.disk, &path, registry::MAX_FILE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.check_may_create(environment)?;
                let id =
                    self.store_id.unwrap_or_else(|| RandomState::new().hash_one(self.clock.now()));
                let registry = Registry {
                    store_id: format!("{id:016x}"),
                    next_segment: 1,
                    ..Default::default()
                };
                catalog::store(environment, &registry).map(|()| registry)
            }
            other => Registry::decode(&other.during("read", &path)?, &path),
        }
    }
}
