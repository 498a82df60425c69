//! What one command line does: show a stage, or compile and run.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use einsumc::{DType, Layout, Options, Plan, Semiring, Spec, Stage, Tensor, View};

use crate::args::{Args, wrong_usage};
use crate::array::Array;
use crate::failure::{Failure, Outcome};
use crate::output::Destination;
use crate::print::{Extent, print};
use crate::progress::{watched, watched_with};
use crate::{bench, equations, npy, npz, tell, text};

pub fn run(args: &Args) -> Outcome<()> {
    if let Some(file) = &args.equations {
        return equations::run(&Invocation::new(args, &args.inputs)?, file);
    }
    let (spec, files) = match (&args.ir, &args.spec_file, &args.inputs[..]) {
        (Some(ir), _, files) => return Invocation::new(args, files)?.of_ir(ir),
        (_, Some(file), files) => (spec_in_file(file)?, files),
        (_, _, [spec, files @ ..]) => {
            let spec = spec.to_str().ok_or_else(|| wrong_usage("the spec is not UTF-8"))?;
            if spec.ends_with(".npy") {
                return Err(wrong_usage("the spec goes before the files"));
            }
            (Spec::parse(spec)?, files)
        }
        (_, _, []) => return Err(wrong_usage("give a spec, --spec-file, --equations or --ir")),
    };
    let invocation = Invocation::new(args, files)?;
    match args.stage() {
        None | Some(Stage::Ir | Stage::Loops | Stage::Clif | Stage::Asm) if args.vjp => {
            invocation.of_vjp(&spec)
        }
        Some(stage) => invocation.show(&spec, stage),
        None => invocation.of_spec(&spec),
    }
}

fn spec_in_file(file: &Path) -> Outcome<Spec> {
    let text = text::read(file, text::MAX_SPEC_BYTES)?;
    Spec::parse(text.trim_ascii()).map_err(|error| Failure::in_file(file, error))
}

pub struct Invocation<'a> {
    pub args: &'a Args,
    pub files: Vec<&'a Path>,
    pub options: Options,
    pub output: Destination<'a>,
    path_output: Option<Destination<'a>>,
}

/// What is known of the operands before any data is read.
struct Described {
    /// Empty without files.
    headers: Vec<Layout>,
    cotangent: Option<Layout>,
    shapes: Vec<Vec<usize>>,
    /// With the type of the files.
    options: Options,
}

impl<'a> Invocation<'a> {
    fn new(args: &'a Args, files: &'a [OsString]) -> Outcome<Invocation<'a>> {
        if args.shapes.is_some() && !files.is_empty() {
            return Err(wrong_usage("give either .npy files or --shapes, not both"));
        }
        if args.bench && args.output.as_deref() == Some(Path::new("-")) {
            return Err(wrong_usage("--bench and the result cannot share standard output"));
        }
        let path_output = args.save_path.as_deref().map(|path| Destination::new(Some(path)));
        Ok(Invocation {
            args,
            files: files.iter().map(Path::new).collect(),
            options: args.options()?,
            output: Destination::new(args.output.as_deref())?,
            path_output: path_output.transpose()?,
        })
    }

    /// Compiles as far as `stage` and no further, so the einsum may be too large to run.
    fn show(&self, spec: &Spec, stage: Stage) -> Outcome<()> {
        if stage == Stage::Ast && self.path_output.is_none() {
            return self.output.write_text(&spec.syntax_tree());
        }
        let Described { headers, shapes, options, .. } = self.describe(spec)?;

        // A path is found from shapes, since the largest tensors could have no layouts.
        let wants_path = matches!(stage, Stage::Path | Stage::Dot) || self.path_output.is_some();
        let search =
            || watched_with(&options, |options| einsumc::find_path(spec, &shapes, options));
        let path = wants_path.then(search).transpose()?;
        let text = match (stage, &path) {
            (Stage::Path, Some(path)) => path.to_string(),
            (Stage::Dot, Some(path)) => path.to_dot(),
            _ => {
                let layouts = if headers.is_empty() { self.layouts(&shapes)? } else { headers };
                let options = path.iter().cloned().fold(self.options.clone(), Options::optimize);
                watched_with(&options, |options| einsumc::explain(spec, &layouts, options, stage))?
            }
        };
        self.save(path.as_ref())?;
        self.output.write_text(&text)
    }

    /// The operands, from the headers of the files or else from the flags.
    fn describe(&self, spec: &Spec) -> Outcome<Described> {
        let headers = self.files.iter().map(|file| npy::read_layout(file));
        let mut headers: Vec<Layout> = headers.collect::<Outcome<_>>()?;
        let mut options = self.options.clone();
        if self.args.dtype.is_none() && !headers.is_empty() {
            options = options.dtype(einsumc::result_type(headers.iter().map(Layout::dtype)));
        }
        let has_cotangent = self.args.vjp && headers.len() > spec.operand_count();
        let cotangent = headers.pop_if(|_| has_cotangent);
        let shapes = match &self.args.shapes {
            Some(shapes) => shapes.0.clone(),
            None if headers.is_empty() => self.assumed_shapes(spec)?,
            None => headers.iter().map(|layout| layout.shape().to_vec()).collect(),
        };
        Ok(Described { headers, cotangent, shapes, options })
    }

    fn of_vjp(&self, spec: &Spec) -> Outcome<()> {
        let has_data = self.args.shapes.is_some() || self.files.len() > spec.operand_count();
        if self.args.stage().is_none() && !has_data {
            return Err(wrong_usage(
                "give a .npy file for each operand and the cotangent, or --shapes",
            ));
        }
        let Described { headers, cotangent, shapes, options } = self.describe(spec)?;
        let start = Instant::now();
        let search = || watched_with(&options, |it| einsumc::find_path(spec, &shapes, it));
        let path = self.path_output.is_some().then(search).transpose()?;
        let options = path.iter().cloned().fold(self.options.clone(), Options::optimize);
        if let Some(semiring @ (Semiring::LogSumExp | Semiring::MaxPlus | Semiring::MinPlus)) =
            self.args.semiring
        {
            if self.args.stage().is_some() || self.args.bench {
                return Err(wrong_usage(&format!(
                    "a gradient in {semiring} is no single program, so --emit and --bench do not apply"
                )));
            }
            self.save(path.as_ref())?;
            return self.call_vjp(spec, shapes, &options);
        }
        let layouts = if headers.is_empty() { self.layouts(&shapes)? } else { headers };
        let text = watched_with(&options, |options| {
            einsumc::explain_vjp(spec, &layouts, cotangent.as_ref(), options)
        })?;
        self.save(path.as_ref())?;
        match self.args.stage() {
            Some(Stage::Ir) => self.output.write_text(&text),
            _ => self.of_program(&Plan::from_ir(&text, &options)?, start.elapsed()),
        }
    }

    /// Gives the results of [`Invocation::of_vjp`] with no plan to hold.
    fn call_vjp(&self, spec: &Spec, mut shapes: Vec<Vec<usize>>, options: &Options) -> Outcome<()> {
        self.check_output_name(1 + shapes.len())?;
        let mut arrays = self.read_files()?;
        if arrays.is_empty() {
            shapes.push(einsumc::result_shape(spec, &shapes, options)?);
            arrays = Array::seeded(&self.layouts(&shapes)?, self.args.seed)?;
        }
        let mut operands: Vec<View> = arrays.iter().map(Array::view).collect::<Outcome<_>>()?;
        let cotangent = operands.pop().expect("the caller has asked for a cotangent");
        let (value, mut results) =
            watched_with(options, |it| it.value_and_vjp(spec.as_str(), &operands, &cotangent))?;
        results.insert(0, value);
        let gradients = (0..operands.len()).map(|at| format!("grad{at}"));
        self.write(&["value".to_owned()].into_iter().chain(gradients).collect::<Vec<_>>(), &results)
    }

    fn of_spec(&self, spec: &Spec) -> Outcome<()> {
        let read = self.read_files()?;
        let layouts = match &self.args.shapes {
            Some(shapes) => self.layouts(&shapes.0)?,
            None if read.is_empty() => {
                return Err(wrong_usage("give a .npy file for each operand, or --shapes"));
            }
            None => read.iter().map(|array| array.layout().clone()).collect(),
        };
        let start = Instant::now();
        let plan = watched_with(&self.options, |options| Plan::new(spec, &layouts, options))?;
        self.execute(&plan, read, start.elapsed())
    }

    fn of_ir(&self, file: &Path) -> Outcome<()> {
        let text = text::read(file, text::MAX_FILE_BYTES)?;
        let start = Instant::now();
        let plan =
            Plan::from_ir(&text, &self.options).map_err(|error| Failure::in_file(file, error))?;
        self.of_program(&plan, start.elapsed())
    }

    fn of_program(&self, plan: &Plan, compile_time: Duration) -> Outcome<()> {
        if let Some(stage) = self.args.stage() {
            return self.output.write_text(&plan.text(stage)?);
        }
        let mut wanted = plan.operands().iter();
        let arranged = self.read_files()?.into_iter().map(|array| match wanted.next() {
            Some(layout) => array.arranged(layout),
            None => Ok(array),
        });
        self.execute(plan, arranged.collect::<Outcome<_>>()?, compile_time)
    }

    /// Runs on the arrays that were `read`, or without any on seeded ones.
    fn execute(&self, plan: &Plan, read: Vec<Array>, compile_time: Duration) -> Outcome<()> {
        let arrays =
            if read.is_empty() { Array::seeded(plan.operands(), self.args.seed)? } else { read };
        let operands: Vec<View> = arrays.iter().map(Array::view).collect::<Outcome<_>>()?;
        self.run_plan(plan, &operands, compile_time)
    }

    pub fn run_plan(&self, plan: &Plan, operands: &[View], compile_time: Duration) -> Outcome<()> {
        // Saved first, so that a long search outlives an interrupted run.
        self.save(plan.path())?;
        self.check_output_name(plan.outputs().len() + usize::from(plan.strips_exponent()))?;
        if !self.args.bench {
            return self.deliver(plan, &evaluate(plan, operands)?);
        }
        let report = bench::measure(plan, operands, &mut zeros(plan)?, compile_time)?;
        if self.args.output.is_some() {
            self.deliver(plan, &evaluate(plan, operands)?)?;
        }
        Destination::new(None)?.write_text(&report)
    }

    fn deliver(&self, plan: &Plan, results: &[Tensor]) -> Outcome<()> {
        let names = match plan.strips_exponent() {
            true => vec!["mantissa".to_owned(), "exponent".to_owned()],
            false => plan.output_names(),
        };
        self.write(&names, results)
    }

    fn wants_npy(&self) -> bool {
        self.args.output.as_deref().and_then(Path::extension).is_some_and(|it| it == "npy")
    }

    /// Refuses to hide an archive under the name of one array.
    fn check_output_name(&self, results: usize) -> Outcome<()> {
        if results > 1 && self.wants_npy() {
            let message = format!("a .npy file cannot hold {results} results; name a .npz file");
            return Err(wrong_usage(&message));
        }
        Ok(())
    }

    fn write(&self, names: &[String], results: &[Tensor]) -> Outcome<()> {
        let extent = if io::stdout().is_terminal() { Extent::Abridged } else { Extent::Whole };
        let has_names = self.args.equations.is_some() && !self.wants_npy();
        self.output.write(|writer| match (results, self.args.output.is_some()) {
            ([result], true) if !has_names => npy::write(writer, result),
            ([result], false) if !has_names => print(writer, result, extent),
            (_, true) => npz::write(writer, names, results),
            (_, false) => names.iter().zip(results).try_for_each(|(name, result)| {
                writeln!(writer, "{name} =")?;
                print(writer, result, extent)
            }),
        })
    }

    fn save(&self, path: Option<&einsumc::Path>) -> Outcome<()> {
        match (&self.path_output, path) {
            (Some(destination), Some(path)) => destination.write_text(&path.to_json()),
            _ => Ok(()),
        }
    }

    fn read_files(&self) -> Outcome<Vec<Array>> {
        self.files.iter().map(|file| npy::read(file)).collect()
    }

    pub fn layouts(&self, shapes: &[Vec<usize>]) -> Outcome<Vec<Layout>> {
        let dtype = self.args.dtype.unwrap_or(DType::F64);
        shapes.iter().map(|shape| Ok(Layout::row_major(dtype, shape)?)).collect()
    }

    fn assumed_shapes(&self, spec: &Spec) -> Outcome<Vec<Vec<usize>>> {
        const MOST_SHOWN: usize = 200;
        let shapes = einsumc::example_shapes(spec, &self.options)?;
        let spell = |shape: &Vec<usize>| match shape[..] {
            [] => "()".to_owned(),
            _ => shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x"),
        };
        let shown = shapes.iter().map(spell).collect::<Vec<_>>().join(",");
        let more = if shown.len() > MOST_SHOWN { "…" } else { "" };
        tell(&format!(
            "note: no operands were given, so assuming --shapes {shown:.MOST_SHOWN$}{more}"
        ));
        Ok(shapes)
    }
}

fn evaluate(plan: &Plan, operands: &[View]) -> Outcome<Vec<Tensor>> {
    watched(|monitor| {
        let plan = monitor.map_or_else(|| plan.clone(), |monitor| plan.monitored(monitor));
        if plan.strips_exponent() {
            let result = plan.run_strip_exponent(operands)?;
            let exponent = Tensor::from_vec(vec![result.exponent()], &[])?;
            return Ok(vec![result.mantissa, exponent]);
        }
        if plan.outputs().iter().all(Layout::is_row_major) {
            return Ok(plan.run_all(operands)?);
        }
        // Only IR text asks for another layout.
        let mut outs = zeros(&plan)?;
        plan.run_all_into(operands, &mut Array::views_mut(&mut outs)?)?;
        outs.iter().map(Array::to_tensor).collect()
    })
}

fn zeros(plan: &Plan) -> Outcome<Vec<Array>> {
    plan.outputs().iter().map(Array::zeros).collect()
}
