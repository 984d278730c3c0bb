//! The names that rotation gives a log's earlier files, and their order.

const PACKED_ENDINGS: [&str; 5] = [".gz", ".zst", ".bz2", ".xz", ".lz4"];

/// The newest sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Age {
    /// `app.log.1` is newer than `app.log.2`.
    Count(u64),
    Date(std::cmp::Reverse<Vec<u64>>),
}

/// Those of `names` that are earlier files of `log`, the newest first: `app.log.1`, `app.log.2.gz`,
/// `app.log-20240501`, `app-2024-05-01.3.log`. A file that is being compressed comes once, as it was.
pub(super) fn earlier_files(log: &str, names: Vec<String>) -> Vec<String> {
    let mut aged: Vec<_> = names
        .into_iter()
        .filter_map(|name| Some((age_of(log, &name)?, name.len(), name)))
        .collect();
    aged.sort();
    aged.dedup_by(|next, kept| next.0 == kept.0);
    aged.into_iter().map(|(_, _, name)| name).collect()
}

fn age_of(log: &str, name: &str) -> Option<Age> {
    let name = PACKED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name);
    let (stem, extension) = log.split_at(log.rfind('.').unwrap_or(log.len()));
    let mark =
        name.strip_prefix(log).or_else(|| name.strip_prefix(stem)?.strip_suffix(extension))?;
    if mark == ".old" {
        return Some(Age::Count(0));
    }
    let numbers = mark.strip_prefix(['.', '-', '_'])?.split(['.', '-', '_', ':', 'T']);
    let numbers: Vec<u64> = numbers.map(|number| number.parse().ok()).collect::<Option<_>>()?;
    match numbers[..] {
        [(1970..), ..] => Some(Age::Date(std::cmp::Reverse(numbers))),
        // `worker-2.log` is another worker's, and no earlier file of `worker.log`.
        [count] if mark.starts_with('.') => Some(Age::Count(count)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn earlier_files_come_newest_first_and_others_not_at_all() {
        let others = ["a.log", "a.log.bak", "ab.log.1", "a-2.log", "a.log2"];
        for expected in [
            ["a.log.1", "a.log.2", "a.log.10.gz"],
            ["a.2024-05-01.10.log", "a.2024-05-01.9.log.gz", "a.2024-04-30.1.log"],
            ["a.log-20240502", "a.log-20240501.zst", "a.log-20231231"],
        ] {
            let names = expected.iter().rev().chain(&others).map(|&name| name.into()).collect();
            assert_eq!(super::earlier_files("a.log", names), expected);
        }
    }
}
