//! The command line, and the library's options that it stands for.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use einsumc::{
    DType, Isa, Objective, Optimize, Options, Precision, SearchOptions, Semiring, Stage,
};

use crate::failure::{Failure, Outcome};
use crate::text;
use crate::values::{self, Param, Shapes};

const USAGE: &str = "\
einsumc [OPTIONS] SPEC [FILE.npy]...
       einsumc [OPTIONS] --spec-file FILE [FILE.npy]...
       einsumc [OPTIONS] --ir FILE [FILE.npy]...
       einsumc [OPTIONS] --equations FILE [NAME=FILE.npy | FILE.npz]...";

const EXAMPLES: &str = "\
Examples:
  einsumc 'ij,jk->ik' a.npy b.npy -o c.npy
  einsumc 'ij,jk->ik' --shapes 512x512,512x512 --dtype f32 --bench
  einsumc '2*o<+k => o' signal.npy --size k=2 --semiring max-plus
  einsumc --emit-ir 'ij,jk,kl->il'
  einsumc --equations layer.txt x=x.npy weights.npz -o results.npz

The exit status is 0, 1 for a refused input, or 2 for wrong usage.";

/// Compiles an einsum, and runs it on .npy files or on seeded data.
#[derive(Parser)]
#[command(version, arg_required_else_help = true, override_usage = USAGE, after_help = EXAMPLES)]
pub struct Args {
    /// The spec, unless --spec-file or --ir gives it; then a .npy file for each operand
    #[arg(value_name = "SPEC | FILE.npy")]
    pub inputs: Vec<OsString>,

    /// Read the spec from a file; - is standard input
    #[arg(long, value_name = "FILE")]
    pub spec_file: Option<PathBuf>,

    /// Run the tensor IR in a file, in place of a spec
    #[arg(long, value_name = "FILE", conflicts_with_all = [
        "spec_file", "shapes", "dtype", "precision", "semiring", "param", "size", "row",
        "optimize", "minimize", "seconds", "repeats", "path", "save_path", "vjp", "strip_exponent",
    ])]
    pub ir: Option<PathBuf>,

    /// Evaluate the equations in a file, on arrays given as NAME=FILE.npy or in .npz files
    #[arg(long, value_name = "FILE", conflicts_with_all = ["spec_file", "ir", "path", "save_path"])]
    pub equations: Option<PathBuf>,

    /// The names that equations should give, or with --vjp the inputs to differentiate by
    /// [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', requires = "equations")]
    pub outputs: Option<Vec<String>>,

    /// Use seeded operands of these shapes, such as 2x3,3x4; () is a scalar
    #[arg(long, value_parser = values::shapes)]
    pub shapes: Option<Shapes>,

    /// The type of the result, and of seeded operands [default: that of the files, or f64]
    #[arg(long, value_name = "TYPE")]
    pub dtype: Option<DType>,

    /// Seeds the operands and the path search
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,

    /// Compute the value and the gradient of each operand; the last file is the cotangent
    #[arg(long)]
    pub vjp: bool,

    /// Write the result as .npy, several as .npz, or what --emit shows as text; - is standard output
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,

    /// Show a stage and do not run: ast, path, dot, ir, loops, clif or asm
    #[arg(long, value_name = "STAGE", help_heading = "Output")]
    emit: Option<Stage>,

    /// The same as --emit=ir
    #[arg(long, conflicts_with = "emit", help_heading = "Output")]
    emit_ir: bool,

    /// Print the compile time, the run time and GFLOP/s in place of the result
    #[arg(long, conflicts_with_all = ["emit", "emit_ir"], help_heading = "Output")]
    pub bench: bool,

    /// Give a mantissa and a decimal exponent, for results beyond the range of their type
    #[arg(long, conflicts_with_all = ["vjp", "equations"], help_heading = "Output")]
    strip_exponent: bool,

    /// sum-product, max-plus, min-plus, sum-plus or log-sum-exp [default: sum-product]
    #[arg(long, value_name = "NAME", help_heading = "Meaning")]
    pub semiring: Option<Semiring>,

    /// A stride or a dilation, such as stride=2; or use_padding=true
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',', value_parser = values::param, help_heading = "Meaning")]
    param: Vec<Param>,

    /// The size of a label, such as k=3
    #[arg(long, value_name = "LABEL=N", value_delimiter = ',', value_parser = values::assignment, help_heading = "Meaning")]
    size: Vec<(String, usize)>,

    /// The number of axes in a row variable, such as ic=1
    #[arg(long, value_name = "NAME=N", value_delimiter = ',', value_parser = values::assignment, help_heading = "Meaning")]
    row: Vec<(String, usize)>,

    /// highest accumulates f32 and complex64 in double width [default: default]
    #[arg(long, value_name = "NAME", help_heading = "Meaning")]
    precision: Option<Precision>,

    /// auto, greedy, optimal, random-greedy, anneal, left-to-right, or steps such as (1,2),(0,1)
    /// [default: auto]
    #[arg(long, value_name = "NAME", value_parser = values::optimize, help_heading = "Path")]
    optimize: Option<Optimize>,

    /// time, flops or size [default: time]
    #[arg(long, value_name = "NAME", help_heading = "Path")]
    minimize: Option<Objective>,

    /// Stop the search after this long
    #[arg(long, value_name = "S", help_heading = "Path")]
    seconds: Option<f64>,

    /// The number of trials of random-greedy or anneal
    #[arg(long, value_name = "N", help_heading = "Path")]
    repeats: Option<usize>,

    /// Follow a saved path
    #[arg(long, value_name = "FILE.json", conflicts_with = "optimize", help_heading = "Path")]
    path: Option<PathBuf>,

    /// Save the path
    #[arg(long, value_name = "FILE.json", help_heading = "Path")]
    pub save_path: Option<PathBuf>,

    /// The most memory to use besides the operands and the result, such as 256MiB or 1G
    #[arg(long, value_name = "SIZE", value_parser = values::bytes, help_heading = "Machine")]
    memory_limit: Option<usize>,

    /// The most threads [default: EINSUMC_THREADS, OMP_NUM_THREADS, or all cores]
    #[arg(long, value_name = "N", help_heading = "Machine")]
    threads: Option<usize>,

    /// Time several tilings of each costly step while compiling, and keep the fastest
    #[arg(long, help_heading = "Machine")]
    tune: bool,

    /// portable, avx2, avx512 or interpret [default: EINSUMC_ISA, or the best there is]
    #[arg(long, value_name = "NAME", help_heading = "Machine")]
    isa: Option<Isa>,
}

impl Args {
    pub fn from_command_line() -> Args {
        // The spec of a scalar starts with an arrow, which a space keeps from looking like a flag.
        Args::parse_from(std::env::args_os().map(|argument| match argument.to_str() {
            Some(spec) if spec.starts_with("->") => format!(" {spec}").into(),
            _ => argument,
        }))
    }

    /// The stage to show, if the einsum is not to run.
    pub fn stage(&self) -> Option<Stage> {
        self.emit.or(self.emit_ir.then_some(Stage::Ir))
    }

    pub fn options(&self) -> Outcome<Options> {
        let search = SearchOptions::new().seed(self.seed);
        let search = apply(search, self.seconds, SearchOptions::seconds);
        let search = apply(search, self.repeats, SearchOptions::repeats);

        let mut options = Options::new().search(search);
        options = apply(options, self.dtype, Options::dtype);
        options = apply(options, self.semiring, Options::semiring);
        options = apply(options, self.precision, Options::precision);
        options = apply(options, self.optimize.clone(), Options::optimize);
        options = apply(options, self.saved_path()?, Options::optimize);
        options = apply(options, self.minimize, Options::minimize);
        options = apply(options, self.memory_limit, Options::memory_limit);
        options = apply(options, self.threads, Options::threads);
        options = apply(options, self.strip_exponent.then_some(()), |it, ()| it.strip_exponent());
        options = apply(options, self.tune.then_some(true), Options::tune);
        options = apply(options, self.isa, Options::isa);
        options = apply(options, &self.size, |options, (label, size)| options.size(label, *size));
        options = apply(options, &self.row, |options, (name, length)| options.row(name, *length));
        Ok(apply(options, &self.param, |options, param| match param {
            Param::Number(name, value) => options.param(name, *value),
            Param::UsePadding(use_padding) => options.use_padding(*use_padding),
        }))
    }

    fn saved_path(&self) -> Outcome<Option<einsumc::Path>> {
        let Some(file) = &self.path else { return Ok(None) };
        let path = einsumc::Path::from_json(&text::read(file, text::MAX_FILE_BYTES)?);
        path.map(Some).map_err(|error| Failure::in_file(file, error))
    }
}

/// A fault in the command line that clap cannot see by itself.
pub fn wrong_usage(message: &str) -> Failure {
    Failure::Usage(Args::command().error(ErrorKind::ValueValidation, message))
}

/// Calls a builder's method with each value that was given.
fn apply<B, T>(builder: B, values: impl IntoIterator<Item = T>, set: impl Fn(B, T) -> B) -> B {
    values.into_iter().fold(builder, set)
}
