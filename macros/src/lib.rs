//! The compile-time half of `einsumc::einsum!`.
//!
//! **This crate is internal.** Turn on the `macros` feature of `einsumc` instead.

#![forbid(unsafe_code)]

mod check;
mod expand;
#[cfg(test)]
mod tests;

use proc_macro::TokenStream;

/// Takes the path of the `einsumc` crate, the spec and the operands, as one token tree each.
#[doc(hidden)]
#[proc_macro]
pub fn expand(input: TokenStream) -> TokenStream {
    expand::expand(input.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}
