//! Refuses input that would not fit into memory, before any is set aside for it.

use std::fs::read_to_string;
use std::path::Path;

use indicatif::HumanBytes;

/// Less than this is not worth asking the system about.
const UNCHECKED: usize = 1 << 24;

/// The error is the rest of a sentence, whose subject the caller gives.
pub(crate) fn require(bytes: usize) -> Result<(), String> {
    match (bytes > UNCHECKED).then(available).flatten() {
        Some(free) if (bytes as u64) > free => Err(format!(
            "needs {} of memory, but only {} is free",
            HumanBytes(bytes as u64),
            HumanBytes(free)
        )),
        _ => Ok(()),
    }
}

/// Makes room for `more` items, growing as a `Vec` does.
pub(crate) fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<(), String> {
    if items.capacity() - items.len() < more {
        require(items.capacity().max(more).saturating_mul(size_of::<T>()))?;
        items.reserve(more);
        prefer_huge_pages(items);
    }
    Ok(())
}

/// The least that the machine, the control groups and `ulimit` leave to this process. Only Linux
/// tells.
fn available() -> Option<u64> {
    let [status, limits, machine, groups] =
        ["self/status", "self/limits", "meminfo", "self/cgroup"]
            .map(|name| read_to_string(format!("/proc/{name}")).unwrap_or_default());
    let left = |limit: Option<u64>, used| Some(limit?.saturating_sub(1024 * field(&status, used)?));
    let free = || Some(1024 * (field(&machine, "MemAvailable:")? + field(&machine, "SwapFree:")?));
    let bounds = [
        free(),
        left(field(&limits, "Max address space"), "VmSize:"),
        left(field(&limits, "Max data size"), "VmData:"),
        left(groups.lines().filter_map(group_limit).min(), "RssAnon:"),
    ];
    bounds.into_iter().flatten().min()
}

/// The number after `name` on a line of `text`.
fn field(text: &str, name: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// SLURM limits the job's group, which lies above the task's own.
fn group_limit(line: &str) -> Option<u64> {
    let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
        [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
        [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
        _ => return None,
    };
    let limit = |group: &Path| {
        let text = read_to_string(format!("{root}{}/{file}", group.display())).ok()?;
        text.trim().parse().ok()
    };
    Path::new(group).ancestors().filter_map(limit).min()
}

/// An empty list with room for `count` entries.
pub(crate) fn long_list<T>(count: usize) -> Vec<T> {
    let mut list = Vec::with_capacity(count);
    prefer_huge_pages(&mut list);
    list
}

/// They fill faster. The advice covers all of a long list's pages, so that it can still grow
/// without being copied.
fn prefer_huge_pages<T>(list: &mut Vec<T>) {
    const PAGE: usize = 4096;
    let (start, bytes) = (
        list.as_mut_ptr().cast::<u8>(),
        list.capacity() * size_of::<T>(),
    );
    let before = start.addr() % PAGE;
    #[cfg(target_os = "linux")]
    if bytes >= 4 << 20 {
        let first_page = start.wrapping_sub(before).cast();
        // SAFETY: the list has memory in each of these pages, and the advice changes no content.
        unsafe { libc::madvise(first_page, before + bytes, libc::MADV_HUGEPAGE) };
    }
}
