//! What can be learnt about an einsum without any data, and mostly without compiling it.

use einsumc_ir::DType;
use einsumc_ir::tensor::Update;

use super::recipe::{bind_layouts, describe};
use super::{Plan, Stage};
use crate::array::Layout;
use crate::bind::{Problem, assume_shapes, bind};
use crate::error::Result;
use crate::host::compiling;
use crate::options::Options;
use crate::path::Path;
use crate::pipeline::{self, Derivative, Mode, Ordered, Seeded, Source};
use crate::syntax::Spec;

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
    compiling(|| {
        let dtype = options.choices().dtype.unwrap_or(DType::F64);
        path_of(&problem(spec, shapes, options)?, dtype, options)
    })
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
    compiling(|| assume_shapes(spec, &options.choices().bindings))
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
    compiling(|| {
        let output = options.given_output();
        let problem = || bind_layouts(spec, operands, options);
        let path = || {
            path_of(&problem()?, pipeline::settle(operands, output, options.choices())?, options)
        };
        Ok(match stage {
            Stage::Ast => spec.syntax_tree(),
            Stage::Path => path()?.to_string(),
            Stage::Dot => path()?.to_dot(),
            Stage::Ir => {
                let problem = problem()?;
                let signature =
                    pipeline::signature(&problem, operands, output, Update::Assign, options)?;
                pipeline::tensor_ir(Source::Einsum(&problem, &signature), options)?.to_string()
            }
            Stage::Loops | Stage::Clif | Stage::Asm => {
                Plan::new(spec, operands, options)?.text(stage)?
            }
        })
    })
}

/// The tensor IR of [`value_and_vjp`](crate::value_and_vjp). The cotangent is its last input, and
/// is row-major and of the value's type unless its layout is given.
#[doc(hidden)]
pub fn explain_vjp(
    spec: &Spec,
    operands: &[Layout],
    cotangent: Option<&Layout>,
    options: &Options,
) -> Result<String> {
    compiling(|| {
        pipeline::require_sum_product(options)?;
        let (problem, choices) = (&bind_layouts(spec, operands, options)?, options.choices());
        let inputs: Vec<Layout> = operands.iter().chain(cotangent).cloned().collect();
        let dtype = pipeline::settle(&inputs, None, choices)?;
        let path = path_of(problem, dtype, options)?;
        let cotangent = cotangent
            .cloned()
            .map_or_else(|| Layout::row_major(dtype, &problem.result.shape), Ok)?;
        let derivative = Derivative {
            mode: Mode::ValueAndReverse,
            held: Vec::new(),
            dtype,
            keeps_operand_types: choices.dtype.is_none(),
        };
        let seeded = Seeded::new(problem, derivative, operands.to_vec(), vec![cotangent])?;
        let source = Source::Derivative(Ordered { problem, tree: path.tree() }, &seeded);
        Ok(pipeline::tensor_ir(source, options)?.to_string())
    })
}

/// The path alone, for a result of `dtype`.
fn path_of(problem: &Problem, dtype: DType, options: &Options) -> Result<Path> {
    let arithmetic = pipeline::arithmetic(dtype, options.choices().precision);
    Ok(describe(problem, pipeline::order(problem, arithmetic, options)?))
}

fn problem(spec: &Spec, shapes: &[impl AsRef<[usize]>], options: &Options) -> Result<Problem> {
    compiling(|| {
        let shapes: Vec<&[usize]> = shapes.iter().map(AsRef::as_ref).collect();
        bind(spec, &shapes, &options.choices().bindings)
    })
}
