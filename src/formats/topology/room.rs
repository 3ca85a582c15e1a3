//! Refuses a file that would take more memory than there is, before an allocation can fail.

use crate::memory::{self, Shortage, shown};

/// What making a topology takes for each node and link that has been read, beside their names.
const BYTES_PER_NODE: u64 = 320;
const BYTES_PER_LINK: u64 = 72;

/// The most that readers take between two checks, other than by growing their lists.
const STEP: u64 = 32 << 20;

/// Checks that reading can go on for a while, when its lists have this many bytes. A list that is
/// full moves to one of twice the size.
pub(super) fn to_read_on(listed: u64) -> Result<(), String> {
    memory::require(STEP + 2 * listed).map_err(advice)
}

/// Makes room for one more in a list that will never have more than `most`.
pub(super) fn to_push<T>(list: &mut Vec<T>, most: usize) -> Result<(), String> {
    if list.len() < list.capacity() {
        return Ok(());
    }
    let more = list.len().min(most.saturating_sub(list.len())).max(1);
    list.try_reserve_exact(more).map_err(|_| {
        let needed = shown(((list.len() + more) * size_of::<T>()) as u64);
        format!("it needs at least {needed} more memory than is available: allow the process more")
    })
}

/// Checks that a topology can be made of what has been read. `names` is their length in bytes.
pub(super) fn to_finish(nodes: usize, links: usize, names: usize) -> Result<(), String> {
    let of_nodes = BYTES_PER_NODE * nodes as u64 + 4 * names as u64;
    // The links are in three lists at once, and the nodes in many small ones.
    let (of_links, of_nodes) = (BYTES_PER_LINK * links as u64 / 3, of_nodes / 4);
    memory::require_blocks(&[of_links, of_links, of_links, of_nodes, of_nodes, of_nodes, of_nodes])
        .map_err(|shortage| format!("with {nodes} nodes and {links} links, {}", advice(shortage)))
}

fn advice(Shortage { needed, available }: Shortage) -> String {
    format!(
        "it needs at least {} more memory, and {} are available: allow the process more",
        shown(needed),
        shown(available)
    )
}
