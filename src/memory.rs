//! How much more memory the process may take, so that work which cannot fit is refused.
//!
//! A failed allocation aborts the process, and a cgroup's limit kills it. Neither can be caught.

use std::fs;
use std::path::Path;

use rlimit::Resource;

/// Less than this is taken without asking.
const NEGLIGIBLE: u64 = 16 << 20;

/// Address space that is taken but not resident: code, and what the allocator holds in reserve.
const RESERVED: u64 = 256 << 20;

/// Likewise for each thread: its stack, and the allocator's pages for it.
const RESERVED_PER_THREAD: u64 = 8 << 20;

/// Work needs more memory than the process can get.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shortage {
    pub(crate) needed: u64,
    pub(crate) available: u64,
}

/// Checks that the process can take this many bytes more. Where the system does not say, it can.
pub(crate) fn require(needed: u64) -> Result<(), Shortage> {
    match (needed >= NEGLIGIBLE).then(available).flatten() {
        Some(available) if available < needed => Err(Shortage { needed, available }),
        _ => Ok(()),
    }
}

/// Like [`require`], for a few large blocks, and it asks the allocator for them as a trial. Large
/// lists that have grown leave much address space taken but not resident, which only it knows of.
pub(crate) fn require_blocks(blocks: &[u64]) -> Result<(), Shortage> {
    let needed = blocks.iter().sum();
    require(needed)?;
    let mut taken = Vec::new();
    for &bytes in blocks.iter().filter(|&&bytes| bytes >= NEGLIGIBLE) {
        let mut block = Vec::<u8>::new();
        if block.try_reserve_exact(bytes as usize).is_err() {
            let available = taken.iter().map(Vec::capacity).sum::<usize>() as u64;
            return Err(Shortage { needed, available });
        }
        taken.push(std::hint::black_box(block));
    }
    Ok(())
}

/// The bytes that the process has in memory, apart from its files.
pub(crate) fn resident() -> u64 {
    kibibytes(&read("/proc/self/status"), "RssAnon:").unwrap_or(0)
}

/// A number of bytes for a message.
pub(crate) fn shown(bytes: u64) -> impl std::fmt::Display {
    bytesize::ByteSize(bytes).display().si()
}

/// The least that the process's own limits, its cgroups and the machine leave it.
fn available() -> Option<u64> {
    let status = read("/proc/self/status");
    let resident = kibibytes(&status, "RssAnon:").unwrap_or(0);
    let reserved = RESERVED + RESERVED_PER_THREAD * number(&status, "Threads:").unwrap_or(1);
    let own = [Resource::AS, Resource::DATA].into_iter().filter_map(|limit| limit.get_soft().ok());
    let own = own.filter(|&limit| limit != rlimit::INFINITY);
    let own = own.map(|limit| limit.saturating_sub(resident + reserved));
    let cgroup = cgroup_limit(Path::new("/sys/fs/cgroup"), &read("/proc/self/cgroup"));
    let machine = read("/proc/meminfo");
    let swap = kibibytes(&machine, "SwapFree:").unwrap_or(0);
    let machine = kibibytes(&machine, "MemAvailable:").map(|free| free + swap);
    own.chain(cgroup.map(|limit| limit.saturating_sub(resident))).chain(machine).min()
}

/// The lowest limit of the cgroups that `memberships` lists and those above, in either version.
fn cgroup_limit(root: &Path, memberships: &str) -> Option<u64> {
    let of_line = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        groups.filter_map(|group| read(root.join(group).join(file)).trim().parse().ok()).min()
    };
    memberships.lines().filter_map(of_line).min()
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

/// The value of a line such as `Threads: 3`.
fn number(text: &str, key: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// In bytes, the value of a line such as `MemAvailable: 1024 kB`.
fn kibibytes(text: &str, key: &str) -> Option<u64> {
    Some(number(text, key)? << 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_cgroup_above_the_process_counts_in_either_version() {
        let root = tempfile::tempdir().unwrap();
        let limits = [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "2000\n"),
            ("memory.max", "3000\n"),
            ("memory/memory.limit_in_bytes", "1000\n"),
        ];
        for (file, limit) in limits.map(|(file, limit)| (root.path().join(file), limit)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, limit).unwrap();
        }
        let limit = |memberships| cgroup_limit(root.path(), memberships);
        assert_eq!(limit("0::/a/b\n"), Some(2000));
        assert_eq!(limit("3:cpu:/a\n2:memory:/not/mounted\n"), Some(1000));
        assert_eq!(limit("3:cpu:/a\n"), None);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn no_machine_has_an_exabyte() {
        assert!(require(1 << 60).is_err_and(|shortage| shortage.available > 0));
        assert_eq!(require(NEGLIGIBLE), Ok(()));
    }
}
