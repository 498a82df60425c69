//! Buffers that lie flush against a page that faults when touched.

use region::{Allocation, Protection};

/// Which end of each buffer touches the fence.
#[derive(Clone, Copy, Debug)]
pub enum Flush {
    Start,
    End,
}

/// Equal buffers with a fence before and after each, full of [`Fenced::FILLING`].
pub struct Fenced {
    _pages: Allocation,
    pub first: *mut u8,
    pub pitch: usize,
    bytes: usize,
}

impl Fenced {
    /// A NaN in every float type.
    pub const FILLING: u8 = 0xff;

    pub fn new(count: usize, bytes: usize, flush: Flush) -> Fenced {
        let page = region::page::size();
        let usable = bytes.next_multiple_of(page);
        let pitch = usable + page;
        let mut pages = region::alloc(page + count * pitch, Protection::NONE).unwrap();
        let inside = pages.as_mut_ptr::<u8>().wrapping_add(page);
        for buffer in (0..count).filter(|_| usable > 0) {
            // SAFETY: these pages are inside the new allocation.
            unsafe {
                let start = inside.add(buffer * pitch);
                region::protect(start, usable, Protection::READ_WRITE).unwrap();
                start.write_bytes(Fenced::FILLING, usable);
            }
        }
        let slack = match flush {
            Flush::Start => 0,
            Flush::End => usable - bytes,
        };
        Fenced { _pages: pages, first: inside.wrapping_add(slack), pitch, bytes }
    }

    pub fn holding(contents: &[u8], flush: Flush) -> Fenced {
        let mut fenced = Fenced::new(1, contents.len(), flush);
        fenced.bytes_mut().copy_from_slice(contents);
        fenced
    }

    /// The first buffer.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: it is initialised, this long, and borrowed uniquely.
        unsafe { std::slice::from_raw_parts_mut(self.first, self.bytes) }
    }

    pub fn contents(&self) -> Vec<u8> {
        // SAFETY: the first buffer is initialised, and this long.
        unsafe { std::slice::from_raw_parts(self.first, self.bytes) }.to_vec()
    }
}
