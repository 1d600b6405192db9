//! The program's last resort when memory runs out: one clear error, where Rust would abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

/// The system's allocator, which ends the program as for bad input if it fails.
pub struct Allocator;

#[inline(always)]
fn or_exit(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        exit();
    }
    memory
}

#[cold]
fn exit() -> ! {
    // Standard error has no buffer, so this allocates nothing.
    let _ = writeln!(
        std::io::stderr(),
        "error: the input does not fit into this process's memory; give it more, or use less \
         data on each node. `dppsp check` sizes a job"
    );
    // SAFETY: it has no precondition, and runs no handler that could allocate.
    unsafe { libc::_exit(2) }
}

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_exit(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        or_exit(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        or_exit(unsafe { System.realloc(memory, layout, bytes) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}
