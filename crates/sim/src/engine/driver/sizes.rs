//! Proof that the seeds reach real sizes, from what was committed and not from what was planned.

use super::{DIR, Driver};
use crate::engine::model::{Commit, Edit};
use logstor::Compression;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "real size: commit of 1,024 keys",
    "real size: commit of 1,025 keys",
    "real size: commit of over 1 MiB",
    "real size: hundreds of blobs",
    "real size: hundreds of tables",
    "real size: hundreds of values in pieces",
    "real size: large table emptied",
    "real size: large table emptied beside a snapshot",
    "real size: many keys deleted at once",
    "real size: many keys expired",
    "real size: several data files",
    "real size: value of several segments",
    "value for zstd",
];

/// So many keys of an ordered table take several branches of its index.
pub const MANY_KEYS: usize = 20_000;

impl Driver<'_> {
    /// For a commit that the model has yet to apply.
    pub(super) fn count_commit(&mut self, commit: &Commit) {
        let (config, tables) = (self.config, &self.node.history.current().tables);
        let sizes = || {
            commit.iter().filter_map(|(name, edit)| match edit {
                Edit::Set(_, Some(entry)) => Some((name, entry.value.len())),
                _ => None,
            })
        };
        let is_zstd =
            |name| tables.get(name).is_some_and(|it| it.settings.compression == Compression::Zstd);
        self.trace
            .count("value for zstd", sizes().filter(|(name, _)| is_zstd(*name)).count() as u64);
        if !config.has_real_size() {
            return;
        }
        let is_inline = |&size: &usize| !config.is_blob(size) && !config.may_be_pieced(size);
        let inline_bytes: usize = sizes().map(|it| it.1).filter(is_inline).sum();
        let is_huge =
            |(_, size)| config.is_pieced(size) && size > config.segment_size_bytes as usize;
        let empties = matches!(&commit[..], [(name, Edit::Truncate | Edit::Drop)] if tables[name].rows.len() >= MANY_KEYS);
        let deletes = commit.iter().filter(|(_, edit)| matches!(edit, Edit::Set(_, None))).count();
        let has_snapshots = self.node.held.states().next().is_some();
        let reached = [
            ("real size: commit of 1,024 keys", commit.len() == 1024),
            ("real size: commit of 1,025 keys", commit.len() == 1025),
            ("real size: commit of over 1 MiB", inline_bytes > 1 << 20),
            ("real size: large table emptied", empties && !has_snapshots),
            ("real size: large table emptied beside a snapshot", empties && has_snapshots),
            ("real size: many keys deleted at once", deletes >= MANY_KEYS / 2),
            ("real size: value of several segments", sizes().any(is_huge)),
        ];
        reached
            .into_iter()
            .for_each(|(branch, is_reached)| self.trace.count(branch, is_reached.into()));
    }

    /// For a store that has come to rest.
    pub(super) fn count_contents(&mut self) {
        let (config, model) = (self.config, self.node.history.current());
        if !config.has_real_size() {
            return;
        }
        let pieced = model.rows().filter(|it| config.is_pieced(it.2.value.len()));
        let blobs = model.rows().filter(|it| config.is_blob(it.2.value.len()));
        let files = self.node.disk.size_bytes(DIR, "Data.db") / config.file_size_bytes();
        let reached = [
            ("real size: hundreds of blobs", blobs.count() >= 200),
            ("real size: hundreds of tables", model.tables.len() >= 200),
            ("real size: hundreds of values in pieces", pieced.count() >= 200),
            ("real size: several data files", files >= 3),
        ];
        reached
            .into_iter()
            .for_each(|(branch, is_reached)| self.trace.count(branch, is_reached.into()));
    }
}
