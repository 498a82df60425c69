//! What one command line does: show a stage, or compile and run.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use einsumc::{DType, Layout, Options, Plan, Spec, Stage, Tensor, View};

use crate::args::{Args, wrong_usage};
use crate::array::Array;
use crate::failure::{Failure, Outcome};
use crate::output::Destination;
use crate::print::{Extent, print};
use crate::progress::{watched, watched_with};
use crate::{bench, npy, tell, text};

pub fn run(args: &Args) -> Outcome<()> {
    let (spec, files) = match (&args.ir, &args.spec_file, &args.inputs[..]) {
        (Some(ir), _, files) => return Job::new(args, files)?.of_ir(ir),
        (_, Some(file), files) => (spec_in_file(file)?, files),
        (_, _, [spec, files @ ..]) => {
            let spec = spec.to_str().ok_or_else(|| wrong_usage("the spec is not UTF-8"))?;
            if spec.ends_with(".npy") {
                return Err(wrong_usage("the spec goes before the files"));
            }
            (Spec::parse(spec)?, files)
        }
        (_, _, []) => return Err(wrong_usage("give a spec, --spec-file or --ir")),
    };
    let job = Job::new(args, files)?;
    match args.stage() {
        Some(stage) => job.show(&spec, stage),
        None => job.of_spec(&spec),
    }
}

fn spec_in_file(file: &Path) -> Outcome<Spec> {
    let text = text::read(file, text::MAX_SPEC_BYTES)?;
    Spec::parse(text.trim_ascii()).map_err(|error| Failure::in_file(file, error))
}

struct Job<'a> {
    args: &'a Args,
    files: Vec<&'a Path>,
    options: Options,
    output: Destination<'a>,
    path_output: Option<Destination<'a>>,
}

impl<'a> Job<'a> {
    fn new(args: &'a Args, files: &'a [OsString]) -> Outcome<Job<'a>> {
        if args.shapes.is_some() && !files.is_empty() {
            return Err(wrong_usage("give either .npy files or --shapes, not both"));
        }
        if args.bench && args.output.as_deref() == Some(Path::new("-")) {
            return Err(wrong_usage("--bench and the result cannot share standard output"));
        }
        let path_output = args.save_path.as_deref().map(|path| Destination::new(Some(path)));
        Ok(Job {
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
        let headers = self.files.iter().map(|file| npy::read_layout(file));
        let headers: Vec<Layout> = headers.collect::<Outcome<_>>()?;
        let shapes = match &self.args.shapes {
            Some(shapes) => shapes.0.clone(),
            None if headers.is_empty() => self.assumed_shapes(spec)?,
            None => headers.iter().map(|layout| layout.shape().to_vec()).collect(),
        };
        let mut options = self.options.clone();
        if self.args.dtype.is_none() && !headers.is_empty() {
            options = options.dtype(einsumc::result_type(headers.iter().map(Layout::dtype)));
        }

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
                let options = path.iter().cloned().fold(options, Options::optimize);
                watched_with(&options, |options| einsumc::explain(spec, &layouts, options, stage))?
            }
        };
        self.save(path.as_ref())?;
        self.output.write_text(&text)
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
        let compile_time = start.elapsed();
        if let Some(stage) = self.args.stage() {
            return self.output.write_text(&plan.text(stage)?);
        }
        let mut wanted = plan.operands().iter();
        let arranged = self.read_files()?.into_iter().map(|array| match wanted.next() {
            Some(layout) => array.arranged(layout),
            None => Ok(array),
        });
        self.execute(&plan, arranged.collect::<Outcome<_>>()?, compile_time)
    }

    /// Runs on the arrays that were `read`, or without any on seeded ones.
    fn execute(&self, plan: &Plan, read: Vec<Array>, compile_time: Duration) -> Outcome<()> {
        let arrays =
            if read.is_empty() { Array::seeded(plan.operands(), self.args.seed)? } else { read };
        let operands: Vec<View> = arrays.iter().map(Array::view).collect::<Outcome<_>>()?;
        // Saved first, so that a long search outlives an interrupted run.
        self.save(plan.path())?;
        if !self.args.bench {
            return self.deliver(&evaluate(plan, &operands)?);
        }
        let mut out = Array::zeros(plan.output())?;
        let report = bench::measure(plan, &operands, &mut out, compile_time)?;
        if self.args.output.is_some() {
            self.deliver(&out.to_tensor()?)?;
        }
        Destination::new(None)?.write_text(&report)
    }

    fn deliver(&self, result: &Tensor) -> Outcome<()> {
        if self.args.output.is_some() {
            return self.output.write(|writer| npy::write(writer, result));
        }
        let extent = if io::stdout().is_terminal() { Extent::Abridged } else { Extent::Whole };
        self.output.write(|writer| print(writer, result, extent))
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

    fn layouts(&self, shapes: &[Vec<usize>]) -> Outcome<Vec<Layout>> {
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

fn evaluate(plan: &Plan, operands: &[View]) -> Outcome<Tensor> {
    watched(|monitor| {
        let plan = monitor.map_or_else(|| plan.clone(), |monitor| plan.monitored(monitor));
        let output = plan.output();
        if *output == Layout::row_major(output.dtype(), output.shape())? {
            return Ok(plan.run(operands)?);
        }
        // Only IR text asks for another layout.
        let mut out = Array::zeros(output)?;
        plan.run_into(operands, out.view_mut()?)?;
        out.to_tensor()
    })
}
