//! Buffers that lie flush against a page that faults when touched.

use std::ptr;

/// Which end of each buffer touches the fence.
#[derive(Clone, Copy, Debug)]
pub enum Flush {
    Start,
    End,
}

/// Equal buffers with a fence before and after each, full of bytes that are NaN as floats.
pub struct Fenced {
    mapping: *mut u8,
    mapped_bytes: usize,
    pub first: *mut u8,
    pub pitch: usize,
    bytes: usize,
}

impl Fenced {
    pub fn new(count: usize, bytes: usize, flush: Flush) -> Fenced {
        // SAFETY: every address is inside a fresh private mapping.
        unsafe {
            let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
            let usable = bytes.next_multiple_of(page);
            let (pitch, flags) = (usable + page, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
            let mapped_bytes = page + count * pitch;
            let mapping = libc::mmap(ptr::null_mut(), mapped_bytes, libc::PROT_NONE, flags, -1, 0);
            assert_ne!(mapping, libc::MAP_FAILED);
            for buffer in 0..count {
                let start = mapping.byte_add(page + buffer * pitch);
                assert_eq!(libc::mprotect(start, usable, libc::PROT_READ | libc::PROT_WRITE), 0);
                start.cast::<u8>().write_bytes(0xff, usable);
            }
            let slack = match flush {
                Flush::Start => 0,
                Flush::End => usable - bytes,
            };
            let mapping = mapping.cast::<u8>();
            Fenced { mapping, mapped_bytes, first: mapping.add(page + slack), pitch, bytes }
        }
    }

    pub fn holding(contents: &[u8], flush: Flush) -> Fenced {
        let fenced = Fenced::new(1, contents.len(), flush);
        // SAFETY: the buffer is new, and as long as the contents.
        unsafe { ptr::copy_nonoverlapping(contents.as_ptr(), fenced.first, contents.len()) };
        fenced
    }

    pub fn contents(&self) -> Vec<u8> {
        // SAFETY: the first buffer is initialised, and this long.
        unsafe { std::slice::from_raw_parts(self.first, self.bytes) }.to_vec()
    }
}

impl Drop for Fenced {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and its only owner.
        unsafe { libc::munmap(self.mapping.cast(), self.mapped_bytes) };
    }
}
