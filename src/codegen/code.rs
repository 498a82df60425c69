//! Executable memory, and its end.

use std::mem::ManuallyDrop;

use cranelift_jit::JITModule;

use super::abi::Entry;

/// The machine code of some nests. Its entries are valid for as long as it lives.
pub(crate) struct Code {
    pub(super) entries: Vec<Entry>,
    pub(super) bytes: usize,
    pub(super) _module: OwnedModule,
}

impl Code {
    /// The function of the nest at this position in the list that was compiled.
    pub fn entry(&self, nest: usize) -> Entry {
        self.entries[nest]
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

/// Frees its code when dropped, where a bare `JITModule` leaks it.
pub(super) struct OwnedModule(ManuallyDrop<JITModule>);

impl OwnedModule {
    pub fn new(module: JITModule) -> OwnedModule {
        OwnedModule(ManuallyDrop::new(module))
    }

    pub fn get(&mut self) -> &mut JITModule {
        &mut self.0
    }
}

// SAFETY: the module is only reached through `&mut self`, so a shared reference can do nothing.
unsafe impl Sync for OwnedModule {}

impl Drop for OwnedModule {
    fn drop(&mut self) {
        // SAFETY: the module is taken once, here. Its functions are only called while the `Code`
        // that owns it is borrowed, so none is running or can be called again.
        unsafe { ManuallyDrop::take(&mut self.0).free_memory() }
    }
}
