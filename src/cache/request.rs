//! The key of the cache.

use std::hash::{BuildHasher, Hash, Hasher};

use einsumc_ir::tensor::Update;
use rustc_hash::FxBuildHasher;

use crate::array::{Layout, View};
use crate::options::Options;

/// All that decides which plan serves a call.
pub(crate) struct Request<'a> {
    pub spec: &'a str,
    pub operands: &'a [View<'a>],
    pub output: Option<&'a Layout>,
    pub update: Update,
    pub options: &'a Options,
}

impl Request<'_> {
    #[inline]
    pub(super) fn key(&self) -> u64 {
        let mut hasher = FxBuildHasher.build_hasher();
        self.operands.iter().for_each(|view| view.layout().hash(&mut hasher));
        (self.spec, self.output, self.update, self.options.changed_choices()).hash(&mut hasher);
        hasher.finish()
    }
}
