//! A bump allocator. The host resets memory after every call, so it only ever gives back the
//! newest block.

#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout};
use std::arch::wasm32::memory_grow;
use std::cell::Cell;
use std::ptr;

const PAGE: usize = 64 * 1024;

/// Pages that are never written cost nothing, while growing makes the host discard the instance.
static mut ARENA: [u8; 4 * PAGE] = [0; 4 * PAGE];

#[global_allocator]
static HEAP: Bump = Bump {
    next: Cell::new((&raw mut ARENA).cast()),
    end: Cell::new((&raw mut ARENA).wrapping_add(1).cast()),
};

/// The memory from `next` to `end` is free.
struct Bump {
    next: Cell<*mut u8>,
    end: Cell<*mut u8>,
}

// SAFETY: admission refuses threads and shared memory, so a module has one thread.
unsafe impl Sync for Bump {}

impl Bump {
    /// Takes `size` bytes at `start`, which must be `next` or later, or the newest block.
    fn claim(&self, start: usize, size: usize) -> Option<*mut u8> {
        let end = start.checked_add(size).filter(|&end| end <= self.end.get().addr())?;
        self.next.set(self.next.get().with_addr(end));
        Some(self.next.get().with_addr(start))
    }

    fn take(&self, layout: Layout) -> Option<*mut u8> {
        let mask = layout.align() - 1;
        self.claim(self.next.get().addr().checked_add(mask)? & !mask, layout.size())
    }

    #[cold]
    fn grow_and_take(&self, layout: Layout) -> Option<*mut u8> {
        let pages = layout.size().checked_add(layout.align())?.div_ceil(PAGE).max(4);
        let first = memory_grow::<0>(pages);
        let start = ptr::with_exposed_provenance_mut::<u8>(first.checked_mul(PAGE)?);
        if start != self.end.get() {
            self.next.set(start);
        }
        self.end.set(start.wrapping_add(pages * PAGE));
        self.take(layout)
    }
}

// SAFETY: every block is cut from the free range, aligned as asked, and `next` then moves past it.
// `next` moves back only over the newest block, when its owner frees or resizes it.
unsafe impl GlobalAlloc for Bump {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.take(layout).or_else(|| self.grow_and_take(layout)).unwrap_or(ptr::null_mut())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if block.wrapping_add(layout.size()) == self.next.get() {
            self.next.set(block);
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let is_newest = block.wrapping_add(layout.size()) == self.next.get();
        if (is_newest && self.claim(block.addr(), size).is_some()) || size <= layout.size() {
            return block;
        }
        // SAFETY: the caller promises that `size` makes a valid layout with this alignment.
        let new = unsafe { self.alloc(Layout::from_size_align_unchecked(size, layout.align())) };
        if !new.is_null() {
            // SAFETY: both blocks are live and distinct, and the new one is the larger.
            unsafe { ptr::copy_nonoverlapping(block, new, layout.size()) };
        }
        new
    }
}
