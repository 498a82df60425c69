//! What can be learnt about an einsum without any data, and mostly without compiling it.

use einsumc_ir::tensor::Update;

use super::recipe::{Recipe, path_of};
use super::{Plan, Stage, types};
use crate::bind::{Problem, assume_shapes, bind};
use crate::{DType, Layout, Options, Path, Result, Spec};

/// Searches for the order in which to contract operands of these shapes.
///
/// The network may be far too large to run. A memory limit counts elements of
/// [`Options::dtype`], or else of `f64`.
///
/// ```
/// use einsumc::{Options, Spec, find_path};
///
/// let spec = Spec::parse("ij,jk,kl->il")?;
/// let path = find_path(&spec, &[[100, 2], [2, 100], [100, 3]], &Options::new())?;
/// assert_eq!(path.pairs()[0], [1, 2]);
/// let options = Options::new().optimize(path);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn find_path(spec: &Spec, shapes: &[impl AsRef<[usize]>], options: &Options) -> Result<Path> {
    let dtype = options.choices().dtype.unwrap_or(DType::F64);
    path_of(&problem(spec, shapes, options)?, dtype, options)
}

/// The shape of the result, for operands of these shapes.
///
/// ```
/// use einsumc::{Options, Spec, result_shape};
///
/// let convolution = Spec::parse("2*o<+k; k => o")?;
/// assert_eq!(result_shape(&convolution, &[[9], [3]], &Options::new())?, [4]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn result_shape(
    spec: &Spec,
    shapes: &[impl AsRef<[usize]>],
    options: &Options,
) -> Result<Vec<usize>> {
    Ok(problem(spec, shapes, options)?.result.shape)
}

/// Some operand shapes that fit `spec` and the sizes in `options`, for looking at a bare spec.
///
/// ```
/// use einsumc::{Options, Spec, example_shapes};
///
/// let shapes = example_shapes(&Spec::parse("ij,j->i")?, &Options::new().size("j", 5))?;
/// assert_eq!(shapes[1], [5]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[doc(hidden)]
pub fn example_shapes(spec: &Spec, options: &Options) -> Result<Vec<Vec<usize>>> {
    assume_shapes(spec, &options.choices().bindings)
}

/// One stage of compiling an einsum, as [`Plan::text`] gives it, but with no later stage run. So it
/// shows the path and the IR of a network that is too large for this machine.
///
/// ```
/// use einsumc::{DType, Layout, Options, Spec, Stage, explain};
///
/// let matrix = Layout::row_major(DType::F32, &[1000, 1000])?;
/// let ir = explain(&Spec::parse("ij->j")?, &[matrix], &Options::new(), Stage::Ir)?;
/// assert!(ir.contains("reduce"));
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn explain(
    spec: &Spec,
    operands: &[Layout],
    options: &Options,
    stage: Stage,
) -> Result<String> {
    let output = options.given_output();
    let path = || {
        let shapes: Vec<&[usize]> = operands.iter().map(Layout::shape).collect();
        let problem = problem(spec, &shapes, options)?;
        path_of(&problem, types::settle(operands, output, options.choices())?, options)
    };
    Ok(match stage {
        Stage::Ast => spec.syntax_tree(),
        Stage::Path => path()?.to_string(),
        Stage::Dot => path()?.to_dot(),
        Stage::Ir => {
            Recipe::new(spec, operands, output, Update::Assign, options, Ok)?.1.to_string()
        }
        Stage::Loops | Stage::Clif | Stage::Asm => {
            Plan::new(spec, operands, options)?.text(stage)?
        }
    })
}

fn problem(spec: &Spec, shapes: &[impl AsRef<[usize]>], options: &Options) -> Result<Problem> {
    let shapes: Vec<&[usize]> = shapes.iter().map(AsRef::as_ref).collect();
    bind(spec, &shapes, &options.choices().bindings)
}
