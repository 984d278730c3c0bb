//! Deciding whether a directory is ours, locking it, and creating a store in it.

use crate::maintenance::smallest_store_bytes;
use crate::state::version::write_manifest;
use crate::{Damage, Error, Options, Result};
use logstor_disk::{Lock, LockMode, anchor, create_dir_durably, read_file};
use logstor_format::version2::Statement;
use logstor_format::{FORMAT_VERSION, Geometry, Malformed};
use logstor_segments::{Directory, Error as FileError, Ledger, LedgerReading, Name};
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

const MAX_MANIFEST_BYTES: u64 = 1 << 20;

pub struct Claim {
    pub directory: Arc<Directory>,
    /// `None` for a reader of a copy that has no file to lock.
    pub lock: Option<Box<dyn Lock>>,
}

/// Holds and locks the store's directory, creating the store if there is none and the options allow.
pub fn claim(root: &Path, options: &Options, tolerant: bool) -> Result<Claim> {
    let directory = options.directory(root)?;
    // Before the lock, whose file would be a change to a directory that is not ours.
    let exists = match survey(&directory, options, tolerant) {
        // Another process may be creating the store just now.
        Err(Error::NoManifest(_)) => survey(&directory, options, tolerant)?,
        other => other?,
    };
    if exists
        && let Err(newer @ (Error::NewerFormat { .. } | Error::UnknownFeature(_))) =
            read_manifest(&directory)
    {
        return Err(newer);
    } else if !exists {
        check_sizes(options, options.geometry()?)?;
        create_dir_durably(&*anchor(&options.disk), root).map_err(FileError::io("create", root))?;
    }
    // Only now is there sure to be a directory to hold. All that follows goes to that one.
    let directory = Arc::new(options.directory(root)?);
    let path = directory.path(Name::Lock);
    let mode = if options.read_only { LockMode::Shared } else { LockMode::Exclusive };
    let lock = match directory.disk().lock(&path, mode) {
        Ok(lock) => Some(lock),
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            return Err(Error::InUse(root.into()));
        }
        // A copy of a store may lack the file. No writer has it open, or it would be there.
        Err(error) if error.kind() == ErrorKind::NotFound && options.read_only => None,
        Err(error) => return Err(FileError::io("lock", &path)(error).into()),
    };
    if !exists && !survey(&directory, options, tolerant)? {
        create(&directory, options)?;
    }
    Ok(Claim { directory, lock })
}

/// Refuses options that make no sense for a store of these sizes.
pub fn check_sizes(options: &Options, geometry: Geometry) -> Result<()> {
    let least = smallest_store_bytes(geometry);
    let why = if options.group_size_bytes < 2 * u64::from(geometry.segment_size_bytes()) {
        "the group size must be at least two segments".into()
    } else if options.size_limit_bytes.is_some_and(|limit| limit < least) {
        format!("the size limit must be at least {least} bytes with these file and segment sizes")
    } else {
        return Ok(());
    };
    Err(Error::Invalid(why))
}

/// Whether there is a store; an error if there is neither one nor leave to create one.
fn survey(directory: &Directory, options: &Options, tolerant: bool) -> Result<bool> {
    let (root, names) = (directory.root().to_owned(), directory.list(directory.root())?);
    let has = |kind: fn(&Name) -> bool| names.iter().any(kind);
    // A creation that was cut short leaves a ledger too, but one of a store that was never opened.
    let has_data = has(|name| matches!(name, Name::Data(_)))
        || (!names.contains(&Name::Manifest)
            && has(|name| matches!(name, Name::Ledger(_)))
            && LedgerReading::read(directory, None, false)?.state.counters.openings > 0);
    if names.contains(&Name::Incomplete) && !options.under_construction {
        Err(Error::Incomplete(root))
    } else if names.contains(&Name::Manifest) || (has_data && tolerant) {
        Ok(true)
    } else if has_data {
        Err(Error::NoManifest(root))
    } else if options.read_only || !options.create {
        Err(Error::NoStore(root))
    } else {
        Ok(false)
    }
}

/// The manifest comes last: until it is there, the directory holds no store.
fn create(directory: &Arc<Directory>, options: &Options) -> Result<()> {
    let statement = options.new_statement()?;
    Ledger::create(directory.clone(), statement.manifest)?;
    directory.sync_dir(directory.root())?;
    write_manifest(directory, statement)?;
    tracing::info!("created a store");
    Ok(())
}

pub fn read_manifest(directory: &Directory) -> Result<Statement> {
    let path = directory.path(Name::Manifest);
    let bytes =
        read_file(directory.disk(), &path, MAX_MANIFEST_BYTES).map_err(|error| {
            match error.kind() {
                ErrorKind::InvalidData => Damage::new(&path, 0, error).into(),
                _ => FileError::reading(&path, 0)(error),
            }
        })?;
    let decoded = Statement::decode(&bytes).map_err(|cause| match cause {
        Malformed::NewerVersion(version) => {
            Error::NewerFormat { version, supported: FORMAT_VERSION }
        }
        cause => Error::Damaged(Damage::new(&path, 0, cause)),
    });
    decoded?.map_err(Error::UnknownFeature)
}
