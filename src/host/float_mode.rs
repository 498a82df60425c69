//! A thread's floating-point mode: how it rounds, whether it flushes subnormals, and what traps.

/// The control bits of MXCSR on x86-64, and FPCR on AArch64. Elsewhere there is only the default.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FloatMode(u64);

impl FloatMode {
    /// Rounds to the nearest, keeps subnormals and traps nothing, as Rust's own code assumes.
    pub const DEFAULT: FloatMode = FloatMode(register::DEFAULT);

    #[cfg(test)]
    pub(super) const ROUNDING_UP: FloatMode = FloatMode(cfg_select! {
        target_arch = "x86_64" => 0x5f80,
        target_arch = "aarch64" => 1 << 22,
        _ => register::DEFAULT,
    });

    /// The mode of this thread.
    #[inline]
    pub fn current() -> FloatMode {
        FloatMode(register::read())
    }

    /// Calls `body` in this mode, and gives the thread its own back, also if `body` unwinds.
    #[inline]
    pub fn apply<T>(self, body: impl FnOnce() -> T) -> T {
        struct Restore(FloatMode);
        impl Drop for Restore {
            fn drop(&mut self) {
                register::write(self.0.0);
            }
        }
        let own = FloatMode::current();
        let _restore = (own != self).then(|| {
            register::write(self.0);
            Restore(own)
        });
        body()
    }
}

#[cfg(target_arch = "x86_64")]
mod register {
    use std::arch::asm;

    pub const DEFAULT: u64 = 0x1f80;

    /// These record the exceptions so far, and are no part of the mode.
    const STATUS: u32 = 0x3f;

    #[inline]
    pub fn read() -> u64 {
        let mut bits = 0u32;
        // SAFETY: this writes only `bits`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut bits, options(nostack, preserves_flags)) };
        (bits & !STATUS).into()
    }

    pub fn write(mode: u64) {
        let bits = mode as u32;
        // SAFETY: the mode is the default, or one in which the host has already called the library.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const bits, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    use std::arch::asm;

    pub const DEFAULT: u64 = 0;

    #[inline]
    pub fn read() -> u64 {
        let mode;
        // SAFETY: this only reads a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) mode, options(nomem, nostack, preserves_flags)) };
        mode
    }

    pub fn write(mode: u64) {
        // SAFETY: the mode is the default, or one in which the host has already called the library.
        unsafe { asm!("msr fpcr, {}", in(reg) mode, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub const DEFAULT: u64 = 0;

    pub fn read() -> u64 {
        DEFAULT
    }

    pub fn write(_: u64) {}
}
