//! What Cranelift's code calls where the processor lacks an instruction.
//!
//! Kernels need one such function, on x86-64 without SSSE3. They round to no integers, and fuse a
//! multiply-add only where that is an instruction.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::__m128i;

pub(super) fn address(name: &str) -> Option<*const u8> {
    match name {
        #[cfg(target_arch = "x86_64")]
        "__cranelift_x86_pshufb" => Some(shuffle_bytes as *const u8),
        _ => None,
    }
}

/// SSSE3's `pshufb`: each pick is the index of a byte, or has its top bit set for a zero.
#[cfg(target_arch = "x86_64")]
#[allow(improper_ctypes_definitions, reason = "System V passes these vectors in registers")]
extern "sysv64" fn shuffle_bytes(bytes: __m128i, picks: __m128i) -> __m128i {
    use std::mem::transmute;
    // SAFETY: both types are 16 bytes, and any bits are a value of either.
    let [bytes, picks] = unsafe { transmute::<[__m128i; 2], [[u8; 16]; 2]>([bytes, picks]) };
    let picked = picks.map(|pick| if pick < 0x80 { bytes[usize::from(pick % 16)] } else { 0 });
    // SAFETY: likewise.
    unsafe { transmute::<[u8; 16], __m128i>(picked) }
}
