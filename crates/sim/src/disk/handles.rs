//! The traits of a disk, its files, mappings and locks, in terms of calls.

use super::call::{Request, Target};
use super::contents::{Contents, span};
use super::names::{Entry, FileId, normal};
use super::world::{Holder, World};
use super::{Call, SimDisk};
use logstor_disk::{Disk, File, Lock, LockMode, Mapping, OpenMode};
use std::io::{self, ErrorKind};
use std::path::Path;

/// An open file, mapping or lock.
#[derive(Debug)]
struct Handle {
    disk: SimDisk,
    id: FileId,
    holder: Holder,
    writable: bool,
}

impl SimDisk {
    /// Makes a call that counts as a change, whether or not it succeeds.
    fn change<T>(
        &self,
        request: Request,
        effect: impl FnOnce(&mut World, usize) -> io::Result<T>,
    ) -> io::Result<T> {
        self.world.lock().changes += 1;
        self.call(request, effect)
    }

    /// Makes a call that changes a directory.
    fn change_names(
        &self,
        request: Request,
        change: impl FnOnce(&mut World) -> io::Result<()>,
    ) -> io::Result<()> {
        self.change(request, |world, _| world.check_writable().and_then(|()| change(world)))
    }
}

impl Disk for SimDisk {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let (path, create, writable) =
            (&normal(path), mode == OpenMode::Create, mode != OpenMode::Read);
        let target = if create { Target::NewPath(path) } else { Target::Path(path) };
        let id = self.call(Request::new(Call::Open, target), |world, _| {
            let id = find(world, target, writable)?;
            if create {
                world.inode(id).contents.set_size(0);
            }
            world.inode(id).holders.push(Holder::File);
            Ok(id)
        })?;
        Ok(Box::new(Handle { disk: self.clone(), id, holder: Holder::File, writable }))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let path = &normal(path);
        self.call(Request::new(Call::CreateDir, Target::NewPath(path)), |world, _| {
            if world.names.entry(path)?.is_none() {
                world.check_writable()?;
            }
            world.names.add(path, Entry::Dir)
        })
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let dir = &normal(dir);
        self.call(Request::new(Call::List, Target::Path(dir)), |world, _| world.names.list(dir))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (from, to) = (&normal(from), &normal(to));
        self.change_names(Request::new(Call::Rename, Target::Path(from)), |world| {
            world.record.mix(to.as_os_str().as_encoded_bytes());
            world.rename(from, to)
        })
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let path = &normal(path);
        self.change_names(Request::new(Call::Remove, Target::Path(path)), |world| {
            world.remove(path)
        })
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        let dir = &normal(dir);
        self.change(Request::new(Call::SyncDir, Target::Path(dir)), |world, _| {
            if world.ignore_syncs { world.names.list(dir).map(drop) } else { world.sync_dir(dir) }
        })
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        let (path, exclusive, holder) =
            (&normal(path), mode == LockMode::Exclusive, Holder::Lock(mode));
        let target = if exclusive { Target::NewPath(path) } else { Target::Path(path) };
        let id = self.call(Request::new(Call::Lock, target), |world, _| {
            let id = find(world, target, exclusive)?;
            let holders = &mut world.inode(id).holders;
            let shared = exclusive && holders.contains(&Holder::Lock(LockMode::Shared));
            if shared || holders.contains(&Holder::Lock(LockMode::Exclusive)) {
                return Err(ErrorKind::WouldBlock.into());
            }
            holders.push(holder);
            Ok(id)
        })?;
        Ok(Box::new(Handle { disk: self.clone(), id, holder, writable: false }))
    }
}

fn find(world: &mut World, target: Target, writable: bool) -> io::Result<FileId> {
    let allowed = if writable { world.check_writable() } else { Ok(()) };
    match target {
        Target::NewPath(path) => allowed.and_then(|()| world.find_or_create(path)),
        Target::Path(path) => world.names.file(path).and_then(|id| allowed.map(|()| id)),
        Target::File(id) => allowed.map(|()| id),
    }
}

impl Handle {
    fn request(&self, call: Call, offset: u64, size_bytes: u64) -> Request<'static> {
        Request { call, target: Target::File(self.id), offset, size_bytes }
    }

    fn changeable<'a>(&self, world: &'a mut World) -> io::Result<&'a mut Contents> {
        if !self.writable {
            return Err(ErrorKind::PermissionDenied.into());
        }
        world.check_writable()?;
        Ok(&mut world.inode(self.id).contents)
    }

    fn put(&self, call: Call, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        self.disk.change(self.request(call, offset, bytes.len() as u64), |world, count| {
            world.record.mix(bytes);
            self.changeable(world)?.write(span(offset, count as u64)?.start, &bytes[..count]);
            Ok(count)
        })
    }

    /// Checks a mapped access, and gives the range's start.
    fn reach(&self, world: &mut World, offset: u64, count: usize) -> io::Result<usize> {
        let end = offset.saturating_add(count as u64);
        if !matches!(self.holder, Holder::Mapping { size_bytes } if end <= size_bytes) {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "range is outside the mapping"));
        }
        if end > world.inode(self.id).contents.size() as u64 {
            world.crash(super::Crash::Process);
            return Err(io::Error::other("simulated SIGBUS: the file shrank under its mapping"));
        }
        Ok(offset as usize)
    }
}

impl File for Handle {
    fn size(&self) -> io::Result<u64> {
        self.disk.call(self.request(Call::Size, 0, 0), |world, _| {
            Ok(world.inode(self.id).contents.size() as u64)
        })
    }

    fn set_size(&self, size_bytes: u64) -> io::Result<()> {
        self.disk.change(self.request(Call::SetSize, 0, size_bytes), |world, _| {
            self.changeable(world)?.set_size(span(0, size_bytes)?.end);
            Ok(())
        })
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        self.disk.change(self.request(Call::Allocate, 0, size_bytes), |world, _| {
            self.changeable(world)?.allocate(&span(0, size_bytes)?);
            Ok(())
        })
    }

    fn extend(&self, size_bytes: u64) -> io::Result<()> {
        let start = self.size()?.min(size_bytes);
        self.disk.change(self.request(Call::Allocate, start, size_bytes - start), |world, _| {
            self.changeable(world)?.allocate(&span(start, size_bytes - start)?);
            Ok(())
        })
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        self.disk.call(self.request(Call::Read, offset, into.len() as u64), |world, allowed| {
            let bytes = world.inode(self.id).contents.bytes();
            let start = offset.min(bytes.size() as u64) as usize;
            let count = allowed.min(bytes.size() - start);
            bytes.read(start, &mut into[..count]);
            Ok(count)
        })
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        self.put(Call::Write, offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.change(self.request(Call::Sync, 0, 0), |world, _| {
            if !world.ignore_syncs {
                world.inode(self.id).contents.sync();
            }
            Ok(())
        })
    }

    fn evict(&self, offset: u64, size_bytes: u64) -> io::Result<()> {
        self.disk.call(self.request(Call::Evict, offset, size_bytes), |world, _| {
            let inode = world.inode(self.id);
            // Mapped pages stay in the cache.
            let start = inode.holders.iter().fold(offset, |start, holder| match holder {
                Holder::Mapping { size_bytes } => start.max(*size_bytes),
                _ => start,
            });
            inode.contents.evict(start..offset.saturating_add(size_bytes));
            Ok(())
        })
    }

    fn map(&self) -> io::Result<Option<Box<dyn Mapping>>> {
        if !self.disk.alive()?.mappings {
            return Ok(None);
        }
        let holder = self.disk.call(self.request(Call::Map, 0, 0), |world, _| {
            let inode = world.inode(self.id);
            let holder = Holder::Mapping { size_bytes: inode.contents.size() as u64 };
            inode.holders.push(holder);
            Ok(holder)
        })?;
        Ok(Some(Box::new(Handle { disk: self.disk.clone(), holder, ..*self })))
    }
}

impl Mapping for Handle {
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        logstor_disk::sync::step();
        let world = &mut *self.disk.alive()?;
        let start = self.reach(world, offset, into.len())?;
        world.inode(self.id).contents.bytes().read(start, into);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.reach(&mut *self.disk.alive()?, offset, bytes.len())?;
        self.put(Call::MappedWrite, offset, bytes).map(drop)
    }

    /// Either answer is allowed, so both are given.
    fn is_cached(&self, offset: u64, size_bytes: u64) -> bool {
        !((offset + size_bytes) / 8).is_multiple_of(3)
    }

    fn flush(&self) -> io::Result<()> {
        self.disk.alive().map(drop)
    }
}

impl Lock for Handle {}

impl Drop for Handle {
    fn drop(&mut self) {
        if let Ok(mut world) = self.disk.alive() {
            let holders = &mut world.inode(self.id).holders;
            if let Some(index) = holders.iter().position(|holder| *holder == self.holder) {
                holders.swap_remove(index);
            }
            world.free_if_unreachable(self.id);
        }
    }
}
