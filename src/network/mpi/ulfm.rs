//! Open MPI 5's fault tolerance, found at run time so that one binary also serves earlier versions.
//!
//! Under `mpirun --with-ft ulfm`, neither `MPI_Abort` nor a fatal error ends more than one rank.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::Once;
use std::time::Duration;

use crate::network::launcher::Launcher;

/// PMIx's `pmix_proc_t`.
#[repr(C)]
struct Process {
    job: [u8; 256],
    rank: u32,
}

const PMIX_BOOL: u16 = 1;

type CreateInfo = unsafe extern "C" fn(usize) -> *mut c_void;
type LoadInfo = unsafe extern "C" fn(*mut c_void, *const c_char, *const bool, u16) -> c_int;
type Publish = unsafe extern "C" fn(*const c_void, usize) -> c_int;
type Lookup = unsafe extern "C" fn(*mut c_void, usize, *const c_void, usize) -> c_int;
type ControlJob = unsafe extern "C" fn(
    *const Process,
    usize,
    *const c_void,
    usize,
    *mut *mut c_void,
    *mut usize,
) -> c_int;

/// # Safety
/// `T` must be the type of a pointer to that symbol.
pub(super) unsafe fn symbol<T>(name: &CStr) -> Option<T> {
    // SAFETY: the name ends in a zero byte, and the caller vouches for the type.
    unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        (!address.is_null()).then(|| std::mem::transmute_copy(&address))
    }
}

pub(super) fn is_on() -> bool {
    // SAFETY: Open MPI declares it as a `bool`.
    unsafe { symbol::<*const bool>(c"ompi_ftmpi_enabled").is_some_and(|flag| *flag) }
}

/// Has the launcher kill this job's other ranks, and says whether it would. Any thread may call it.
pub(super) fn end_other_ranks() -> Option<()> {
    let launcher = Launcher::detect()?;
    await_turn_to_end();
    end_ranks((0..launcher.size).filter(|&rank| rank != launcher.rank))
}

/// Ranks that failed together would kill each other, and the launcher, which ignores the status of
/// those it kills, would exit with 0. So they take turns, and the lowest have turns of their own.
pub(super) fn await_turn_to_end() {
    const OWN_TURNS: usize = 4;
    // The launcher pauses between its signals, so a kill takes a good part of this.
    const TURN: Duration = Duration::from_secs(1);
    static WAIT: Once = Once::new();
    let rank = Launcher::detect().map_or(0, |launcher| launcher.rank);
    let turn = rank.min(OWN_TURNS + rank % OWN_TURNS);
    WAIT.call_once(|| std::thread::sleep(TURN * turn as u32));
}

/// A `pmix_info_t` that sets `key`. It is never freed.
fn flag(key: &CStr) -> Option<*mut c_void> {
    // SAFETY: these are the signatures of pmix.h, and every pointer is to what it asks for.
    unsafe {
        let info = symbol::<CreateInfo>(c"PMIx_Info_create")?(1);
        symbol::<LoadInfo>(c"PMIx_Info_load")?(info, key.as_ptr(), &true, PMIX_BOOL);
        Some(info)
    }
}

/// Leaves `key` with the launcher, which reaches ranks that MPI may not.
pub(super) fn publish(key: &str) -> Option<c_int> {
    let info = flag(&CString::new(key).ok().filter(|_| is_on())?)?;
    // SAFETY: as above.
    Some(unsafe { symbol::<Publish>(c"PMIx_Publish")?(info, 1) })
}

pub(super) fn is_published(key: &str) -> Option<bool> {
    // A `pmix_pdata_t` is a process, a key of 512 bytes, and a value.
    let mut data = [0u64; 128];
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut data);
    bytes[size_of::<Process>()..][..key.len()].copy_from_slice(key.as_bytes());
    // SAFETY: as above.
    let lookup = unsafe { symbol::<Lookup>(c"PMIx_Lookup")? };
    Some(unsafe { lookup(data.as_mut_ptr().cast(), 1, std::ptr::null(), 0) } == 0)
}

/// Has the launcher kill some `ranks` of the whole job.
pub(super) fn end_ranks(ranks: impl IntoIterator<Item = usize>) -> Option<()> {
    let (name, mut job) = (std::env::var("PMIX_NAMESPACE").ok()?, [0; 256]);
    (job[..255].get_mut(..name.len())?).copy_from_slice(name.as_bytes());
    let ranks = ranks.into_iter().map(|rank| rank as u32);
    let others: Vec<Process> = ranks.map(|rank| Process { job, rank }).collect();
    // An empty list would mean every process that the launcher has.
    others.first()?;
    // SAFETY: these are the signatures of pmix.h, and every pointer is to what it asks for.
    let status = unsafe {
        let order = flag(c"pmix.jctrl.kill")?;
        let control = symbol::<ControlJob>(c"PMIx_Job_control")?;
        let (results, count) = (&mut std::ptr::null_mut(), &mut 0);
        control(others.as_ptr(), others.len(), order, 1, results, count)
    };
    (status == 0).then_some(())
}
