//! A call of the macro, as calls of `einsumc::typed`.

use einsumc_grammar::ast::{Ast, Form, NameId, Pattern};
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote, quote_spanned};
use syn::LitStr;

use crate::check::checked;

/// The highest rank that `ndarray` has a type for.
const MAX_STATIC_RANK: usize = 6;

/// `...` or a named row variable: any number of axes.
type Variadic = Option<NameId>;

pub fn expand(input: TokenStream) -> syn::Result<TokenStream> {
    let trees: Vec<TokenTree> = input.into_iter().collect();
    let [library, spec, operands @ ..] = &trees[..] else {
        return Err(syn::Error::new(Span::call_site(), "expected a crate and a spec"));
    };
    let spec: LitStr = syn::parse2(spec.clone().into())?;
    let ast = checked(&spec.value(), operands.len())
        .map_err(|error| syn::Error::new(spec.span(), error))?;

    // Each name is located at its operand, so that a type error underlines that.
    let name = |(position, operand)| {
        let span = Span::mixed_site().located_at(start_of(operand));
        format_ident!("operand{position}", span = span)
    };
    let names: Vec<Ident> = operands.iter().enumerate().map(name).collect();
    let typed = quote!(#library::typed);
    let checks = names.iter().zip(&ast.operands).map(|(name, pattern)| {
        let rank = pattern.named_rank();
        match variadics(pattern).next() {
            None => quote_spanned!(name.span()=> let #name = #typed::of(#name).exactly::<#rank>();),
            Some(_) => {
                quote_spanned!(name.span()=> let #name = #typed::of(#name).beyond::<#rank>();)
            }
        }
    });
    let result = ast.result_or_implicit();
    let named = match result.named_rank() {
        rank @ ..=MAX_STATIC_RANK => quote!(#typed::rank::<#rank>()),
        _ => quote!(#typed::dynamic_rank()),
    };
    let runs = variadics(&result).map(|variadic| length(variadic, &ast, &names, &typed));
    // A `match` keeps the operands' temporaries alive, and evaluates each once.
    Ok(quote! {
        match (#(&(#operands),)*) {
            (#(#names,)*) => {
                #(#checks)*
                #typed::run(#spec, #named #(.plus(#runs))*, [#(#names.view),*])
            }
        }
    })
}

/// An expression whose type is the number of axes that `variadic` stands for.
fn length(variadic: Variadic, ast: &Ast, names: &[Ident], typed: &TokenStream) -> TokenStream {
    let has_it_alone = |(_, pattern): &(_, &Pattern)| variadics(pattern).eq([variadic]);
    let lengths = names.iter().zip(&ast.operands).filter(has_it_alone).map(|(name, _)| name);
    let lengths: Vec<&Ident> = lengths.collect();
    let is_affine = ast.notation.is_affine();
    match lengths[..] {
        [first, ref others @ ..] if is_affine => quote!(#first.rest #(.same_as(#others.rest))*),
        [first, ref others @ ..] => quote!(#first.rest #(.or_longer(#others.rest))*),
        [] if is_affine => quote!(#typed::dynamic_rank()),
        [] => quote!(#typed::rank::<0>()),
    }
}

fn variadics(pattern: &Pattern) -> impl Iterator<Item = Variadic> {
    pattern.axes.iter().filter_map(|axis| match axis.form {
        Form::Ellipsis => Some(None),
        Form::Row(name) => Some(Some(name)),
        _ => None,
    })
}

/// Looks inside the invisible group that `macro_rules!` puts around an expression.
fn start_of(tree: &TokenTree) -> Span {
    match tree {
        TokenTree::Group(group) => group.stream().into_iter().next().unwrap_or(tree.clone()).span(),
        _ => tree.span(),
    }
}
