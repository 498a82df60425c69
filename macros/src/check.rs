//! What is wrong with a call whatever its operands' types are.

use einsumc_grammar::ast::{Ast, Coefficient, Form};
use einsumc_grammar::error::{Error, ErrorKind, Result};
use einsumc_grammar::parse::parse_spec;

/// The tree of a spec that can run on `count` operands with the default options.
pub fn checked(text: &str, count: usize) -> Result<Ast> {
    let ast = parse_spec(text)?;
    if count != ast.operands.len() {
        return Err(ast.wrong_count(text, count));
    }
    for axis in ast.patterns().flat_map(|pattern| &pattern.axes) {
        if let Some(message) = missing_option(&ast, &axis.form) {
            let help = "the macro takes no options; give it to `Options::einsum`".to_owned();
            let error = Error::new(ErrorKind::Syntax, message);
            return Err(error.at(text, axis.span.range()).with_help(help));
        }
    }
    Ok(ast)
}

fn missing_option(ast: &Ast, form: &Form) -> Option<String> {
    match form {
        Form::Row(name) => {
            let is_it = |other: &Form| matches!(other, Form::Row(other) if other == name);
            let is_read = ast.operand_axes().any(|axis| is_it(&axis.form));
            (!is_read)
                .then(|| format!("the row variable {} has no length", ast.name(*name).quoted()))
        }
        Form::Affine(affine) if affine.window.is_some_and(|window| window.padding.is_none()) => {
            Some("this window does not say whether it is padded".to_owned())
        }
        Form::Affine(affine) => {
            let kernel = affine.window.map(|window| window.kernel);
            [affine.position].into_iter().chain(kernel).find_map(|term| match term.coefficient {
                Coefficient::Number(_) => None,
                Coefficient::Param(name) => {
                    Some(format!("the parameter {} has no value", ast.name(name).quoted()))
                }
            })
        }
        _ => None,
    }
}
