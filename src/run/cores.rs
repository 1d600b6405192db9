//! How many threads a rank may use without crowding the other ranks on its host.

use std::collections::BTreeSet;
use std::fs;

use crate::error::Result;
use crate::network::Team;

/// A checksum of a host's name, and the physical cores that a rank on it is bound to.
type Binding = (u32, BTreeSet<usize>);

/// A rank's place on its host.
pub(super) struct Cores {
    pub threads: usize,
    pub is_first_on_host: bool,
}

pub(super) fn share_out(requested: Option<usize>, team: &mut Team) -> Result<Cores> {
    // Sites choose their hosts' names independently, so there the boot tells hosts apart.
    let name = if team.is_site() {
        "random/boot_id"
    } else {
        "hostname"
    };
    let host = crc32fast::hash(&fs::read(format!("/proc/sys/kernel/{name}")).unwrap_or_default());
    let bindings: Vec<Binding> = team.gather(&(host, bound_cores()))?;
    let is_here = |other: &&Binding| other.0 == bindings[team.rank()].0;
    let on_host = bindings.iter().filter(is_here).count();
    let (usable, bound) = (usable_cpus(), bound_cpus().len());
    // Fewer usable CPUs than bound ones means a container's quota, which the host's ranks share.
    let quota = usable / if usable < bound { on_host } else { 1 };
    let share = share(&bindings, team.rank());
    if share == 0 {
        request_long_time_slices();
    }
    Ok(Cores {
        threads: requested.unwrap_or(share.min(quota).max(1)),
        is_first_on_host: bindings[..team.rank()].iter().filter(is_here).count() == 0,
    })
}

/// Ranks that share a core evict each other's weights from the cache at every switch, so this
/// thread asks for time slices that hold a whole round. Linux grants them from 6.12 on.
fn request_long_time_slices() {
    #[cfg(target_os = "linux")]
    // SAFETY: all zeros is a valid sched_attr, and both calls get its true size.
    unsafe {
        const SLICE_NANOSECONDS: u64 = 100_000_000;
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let (pointer, size) = (&raw mut attributes, size_of::<libc::sched_attr>());
        if libc::syscall(libc::SYS_sched_getattr, 0, pointer, size, 0) == 0
            && (*pointer).sched_policy == libc::SCHED_OTHER as u32
        {
            (*pointer).sched_policy = libc::SCHED_BATCH as u32;
            (*pointer).sched_runtime = SLICE_NANOSECONDS;
            libc::syscall(libc::SYS_sched_setattr, 0, pointer, 0);
        }
    }
}

pub(super) fn usable_cpus() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Each core is divided equally among the ranks that are bound to it.
fn share(bindings: &[Binding], rank: usize) -> usize {
    let (host, cores) = &bindings[rank];
    let on_host = || bindings.iter().filter(|other| other.0 == *host);
    let users = |core| on_host().filter(|other| other.1.contains(core)).count();
    let total: f64 = cores.iter().map(|core| 1.0 / users(core) as f64).sum();
    (total + 1e-6) as usize
}

/// Hardware threads of one core share its FMA units, so they count once.
fn bound_cores() -> BTreeSet<usize> {
    let first_sibling = |cpu: usize| {
        let path = format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
        let siblings = fs::read_to_string(path).unwrap_or_default();
        parse_list(&siblings).first().copied().unwrap_or(cpu)
    };
    bound_cpus().into_iter().map(first_sibling).collect()
}

fn bound_cpus() -> Vec<usize> {
    let status = fs::read_to_string("/proc/thread-self/status").unwrap_or_default();
    let mut lines = status.lines();
    match lines.find_map(|line| line.strip_prefix("Cpus_allowed_list:")) {
        Some(list) => parse_list(list),
        None => (0..usable_cpus()).collect(),
    }
}

/// The kernel's list format, such as `0-3,8`.
fn parse_list(list: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
    };
    list.trim().split(',').filter_map(range).flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on(host: &str, list: &str) -> Binding {
        (
            crc32fast::hash(host.as_bytes()),
            parse_list(list).into_iter().collect(),
        )
    }

    #[test]
    fn ranks_share_only_the_cores_that_they_have_in_common() {
        let unbound = [
            on("a", "0-11"),
            on("a", "0-11"),
            on("a", "0-11"),
            on("b", "0-11"),
        ];
        assert_eq!([0, 3].map(|rank| share(&unbound, rank)), [4, 12]);
        let bound = [on("a", "0-3,8\n"), on("a", "4-5")];
        assert_eq!([0, 1].map(|rank| share(&bound, rank)), [5, 2]);
        assert_eq!(share(&vec![on("a", "0-1"); 30], 0), 0);
    }
}
