//! The heap allocator that a node gives a runtime.
//!
//! It must waste memory exactly as a node's does, or a runtime that fits here could fail there. Sizes
//! round up to a power of two, each size has a free list, and each block has an 8-byte header.

use crate::Stop;

const HEADER_BYTES: u32 = 8;
const MIN_BLOCK_BYTES: u32 = 8;
const MAX_BLOCK_BYTES: u32 = 32 << 20;
const SIZE_CLASSES: usize = (MAX_BLOCK_BYTES / MIN_BLOCK_BYTES).ilog2() as usize + 1;
/// The header's byte that says whether the block is in use. Byte 0 has its size class. The last two
/// belong to the runtime, which keeps an alignment offset there and expects them to start as zero.
const IN_USE: usize = 4;

#[derive(Default)]
pub struct Allocator {
    /// Where the next new block's header goes. The heap never shrinks, so this is also its peak.
    pub end: u64,
    free: [Vec<u32>; SIZE_CLASSES],
}

/// A block whose header has yet to be written, once the memory reaches `Allocator::end`.
pub struct Reserved {
    pub address: u32,
    class: u8,
}

impl Allocator {
    pub fn starting_at(heap_base: u32) -> Self {
        Self { end: u64::from(heap_base).next_multiple_of(8), ..Self::default() }
    }

    #[inline]
    pub fn reserve(&mut self, len: u32) -> Result<Reserved, Stop> {
        if len > MAX_BLOCK_BYTES {
            return Err(Stop::HugeAllocation(len));
        }
        let size = len.max(MIN_BLOCK_BYTES).next_power_of_two();
        let class = (size / MIN_BLOCK_BYTES).ilog2() as u8;
        let address = self.free[usize::from(class)].pop().unwrap_or_else(|| {
            self.end += u64::from(HEADER_BYTES + size);
            // An address past 32 bits is never used, as the memory cannot grow that far.
            (self.end - u64::from(size)) as u32
        });
        Ok(Reserved { address, class })
    }

    #[inline]
    pub fn release(&mut self, memory: &mut [u8], address: u32) -> Result<(), Stop> {
        let header = header(memory, address).filter(|header| header[IN_USE] == 1);
        let header =
            header.ok_or_else(|| Stop::misuse("it freed memory that was not allocated"))?;
        let list = self.free.get_mut(usize::from(header[0]));
        // More free blocks than the heap could hold mean forged headers, and would fill the host's memory.
        let list = list.filter(|list| (list.len() as u64) < self.end / 16);
        list.ok_or_else(|| Stop::misuse("it overwrote the header of a heap block"))?.push(address);
        header[IN_USE] = 0;
        Ok(())
    }
}

impl Reserved {
    #[inline]
    pub fn mark(&self, memory: &mut [u8]) -> Result<(), Stop> {
        let header = header(memory, self.address)
            .ok_or_else(|| Stop::misuse("its heap is out of bounds"))?;
        *header = [self.class, 0, 0, 0, 1, 0, 0, 0];
        Ok(())
    }
}

fn header(memory: &mut [u8], address: u32) -> Option<&mut [u8; HEADER_BYTES as usize]> {
    memory.get_mut(..address as usize)?.last_chunk_mut()
}
