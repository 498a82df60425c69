//! `--equations`: arrays by name, and the stages or the results that they give.

use std::path::Path;
use std::time::Instant;

use einsumc::{Layout, Options, Stage};

use crate::args::wrong_usage;
use crate::array::Array;
use crate::failure::{Failure, Outcome};
use crate::invocation::Invocation;
use crate::progress::watched_with;
use crate::{npy, npz, text};

pub fn run(invocation: &Invocation<'_>, file: &Path) -> Outcome<()> {
    let text = &text::read(file, text::MAX_SPEC_BYTES)?;
    let refuse = |error| Failure::in_file(file, error);
    let (inputs, assigned) = einsumc::equation_names(text).map_err(refuse)?;
    let args = invocation.args;
    // With --vjp, an array under an assigned name is its cotangent.
    let names = Names { inputs, cotangents: if args.vjp { assigned } else { Vec::new() } };
    let wanted: Option<Vec<&str>> =
        args.outputs.as_ref().map(|names| names.iter().map(|name| name.trim()).collect());

    let seeded = args.shapes.as_ref().map(|shapes| invocation.layouts(&shapes.0)).transpose()?;
    let seeded_names = || names.inputs.iter().chain(names.cotangents.last()).cloned();
    if seeded.as_ref().is_some_and(|layouts| layouts.len() != seeded_names().count()) {
        let inputs = names.inputs.join(", ");
        let cotangent = names.cotangents.last().map(|it| format!(", and the cotangent of {it}"));
        return Err(wrong_usage(&format!(
            "--shapes takes one for each input, in this order: {inputs}{}",
            cotangent.unwrap_or_default()
        )));
    }
    if let Some(stage) = args.stage() {
        let layouts = match seeded {
            Some(layouts) => seeded_names().zip(layouts).collect(),
            None => read(&invocation.files, npy::read_layout, |path| {
                npz::read(path, |name| names.has(name), |member| Ok(member.layout))
            })?,
        };
        let layouts = layouts.iter().map(|(name, layout): &(String, Layout)| (&**name, layout));
        let [arrays, cotangents] = names.split(layouts.collect(), stage != Stage::Ast)?;
        let explain = |options: &Options| {
            einsumc::explain_equations(text, arrays, cotangents, wanted.as_deref(), options, stage)
        };
        return invocation
            .output
            .write_text(&watched_with(&invocation.options, explain).map_err(refuse)?);
    }

    let arrays = match seeded {
        Some(layouts) => seeded_names().zip(Array::seeded(&layouts, args.seed)?).collect(),
        None => read(&invocation.files, npy::read, |path| {
            npz::read(path, |name| names.has(name), |member| member.array())
        })?,
    };
    let views = arrays.iter().map(|(name, array): &(String, Array)| Ok((&**name, array.view()?)));
    let [arrays, cotangents] = names.split(views.collect::<Outcome<_>>()?, true)?;
    let start = Instant::now();
    let compile =
        |options: &Options| options.cached_equations(text, arrays, cotangents, wanted.as_deref());
    let (plan, operands) = watched_with(&invocation.options, compile).map_err(refuse)?;
    invocation.run_plan(&plan, &operands, start.elapsed())
}

/// The names that arrays are looked for under.
struct Names {
    inputs: Vec<String>,
    cotangents: Vec<String>,
}

impl Names {
    fn has(&self, name: &str) -> bool {
        self.inputs.iter().chain(&self.cotangents).any(|known| known == name)
    }

    /// The arrays, and the cotangents.
    fn split<'a, T>(
        &self,
        named: Vec<(&'a str, T)>,
        needs_cotangent: bool,
    ) -> Outcome<[Vec<(&'a str, T)>; 2]> {
        let (cotangents, arrays): (Vec<_>, _) =
            named.into_iter().partition(|(name, _)| self.cotangents.iter().any(|it| it == name));
        if needs_cotangent && cotangents.is_empty() && !self.cotangents.is_empty() {
            return Err(wrong_usage("--vjp needs a cotangent: an array under an assigned name"));
        }
        Ok([arrays, cotangents])
    }
}

/// Each argument is `NAME=FILE.npy`, or else an archive.
fn read<T>(
    arguments: &[&Path],
    single: impl Fn(&Path) -> Outcome<T>,
    archive: impl Fn(&Path) -> Outcome<Vec<(String, T)>>,
) -> Outcome<Vec<(String, T)>> {
    let is_name = |name: &str| name.chars().all(|c| c.is_alphanumeric() || c == '_');
    let mut named = Vec::new();
    for &argument in arguments {
        match argument.to_str().and_then(|text| text.split_once('=')) {
            Some((name, file)) if is_name(name) && !argument.exists() => {
                if file.ends_with(".npz") {
                    let message =
                        format!("an archive names its own arrays, so leave out '{name}='");
                    return Err(wrong_usage(&message));
                }
                named.push((name.to_owned(), single(file.as_ref())?));
            }
            _ => named.extend(archive(argument)?),
        }
    }
    Ok(named)
}
