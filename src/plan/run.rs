//! Running a plan: the one place where safe code hands its pointers over.

use std::cell::{Cell, RefCell};
use std::slice;

use einsumc_ir::DType;
use einsumc_ir::tensor::{Exponent, Update};

use super::Plan;
use crate::array::{AsViewMut, Layout, Operands, Tensor, View, ViewMut};
use crate::error::{Error, ErrorKind, Result, counted};
use crate::monitor::{Monitor, Phase};
use crate::pipeline::Executable;
use crate::runtime::execute::{Arguments, Control};

impl Plan {
    /// Runs the plan into a new tensor. The operands must have the layouts that it was compiled
    /// for, and its output must be row-major.
    pub fn run(&self, operands: impl Operands) -> Result<Tensor> {
        operands.with_views(|views| self.run_views(views, self.monitor.as_ref()))
    }

    /// Runs the plan into `out`. All layouts must be those that it was compiled for; if one is not,
    /// `out` is untouched. Once warm, a run on one thread allocates nothing.
    ///
    /// The first run with [`ViewMut::scaled`] compiles the plan again, for that.
    pub fn run_into(&self, operands: impl Operands, mut out: impl AsViewMut) -> Result<()> {
        let out = out.as_view_mut();
        operands.with_views(|views| self.run_views_into(views, &out, self.monitor.as_ref()))
    }

    /// Runs a plan with any number of results, each into a new tensor. They must be row-major.
    pub fn run_all(&self, operands: impl Operands) -> Result<Vec<Tensor>> {
        operands.with_views(|views| self.run_all_views([views, &[]], self.monitor.as_ref()))
    }

    /// Runs a plan with any number of results into as many outputs, without `alpha` or `beta`.
    #[doc(hidden)]
    pub fn run_all_into(&self, operands: &[View<'_>], outs: &mut [ViewMut<'_>]) -> Result<()> {
        check_layouts("operand", operands.iter().map(View::layout), self.operands())?;
        check_layouts("output", outs.iter().map(ViewMut::layout), self.outputs())?;
        if outs.iter().any(|out| out.update() != Update::Assign) {
            return Err(Error::new(ErrorKind::Option, "alpha and beta need a single output"));
        }
        let outputs: Vec<_> = outs.iter().map(ViewMut::origin).collect();
        // SAFETY: all layouts were just checked, and each output is borrowed uniquely.
        unsafe { self.assign([operands, &[]], &outputs, self.monitor.as_ref()) }
    }

    pub(crate) fn run_views(
        &self,
        views: &[View<'_>],
        monitor: Option<&Monitor>,
    ) -> Result<Tensor> {
        let output = self.only_output()?;
        require_row_major(output)?;
        self.check_operands(views)?;
        // SAFETY: the operands were checked, and the tensor has the plan's output layout. Without
        // `beta`, a run that succeeds writes every element and reads none before that.
        unsafe { Tensor::written_by(output, |out| self.run_checked(views, &out, monitor)) }
    }

    /// The operands come in two lists, so that a derivative's seeds need not be copied after them.
    pub(crate) fn run_all_views(
        &self,
        views: [&[View<'_>]; 2],
        monitor: Option<&Monitor>,
    ) -> Result<Vec<Tensor>> {
        self.outputs().iter().try_for_each(require_row_major)?;
        check_layouts(
            "operand",
            views[0].iter().chain(views[1]).map(View::layout),
            self.operands(),
        )?;
        // SAFETY: as in `run_views`, for each tensor.
        unsafe { Tensor::all_written_by(self.outputs(), |all| self.assign(views, all, monitor)) }
    }

    pub(crate) fn run_views_into(
        &self,
        views: &[View<'_>],
        out: &ViewMut<'_>,
        monitor: Option<&Monitor>,
    ) -> Result<()> {
        self.check_operands(views)?;
        let output = self.only_output()?;
        if !std::ptr::eq(out.layout(), output) && out.layout() != output {
            return Err(mismatch("the output", out.layout(), self.output()));
        }
        // SAFETY: all layouts were just checked.
        unsafe { self.run_checked(views, out, monitor) }
    }

    /// Runs the plan's stripping program into a new mantissa.
    pub(super) fn run_views_stripping(
        &self,
        views: &[View<'_>],
        exponent: &RefCell<Exponent>,
        monitor: Option<&Monitor>,
    ) -> Result<Tensor> {
        let output = self.only_output()?;
        require_row_major(output)?;
        self.check_operands(views)?;
        let executable = self.compiled.stripping(exponent.borrow().is_thorough())?;
        let run = |out: ViewMut<'_>| {
            with_origins(views, |inputs| {
                let arguments =
                    Arguments { inputs, outputs: &[out.origin()], alpha: [0; 16], beta: [0; 16] };
                // SAFETY: as in `run_checked`.
                unsafe { execute(executable, &arguments, monitor, Some(exponent)) }
            })
        };
        // SAFETY: as in `run_views`.
        unsafe { Tensor::written_by(output, run) }
    }

    #[inline]
    fn only_output(&self) -> Result<&Layout> {
        match self.outputs() {
            [output] => Ok(output),
            outputs => {
                let message = format!("the plan has {} results, not one", outputs.len());
                Err(Error::new(ErrorKind::Shape, message).with_help("use run_all".to_owned()))
            }
        }
    }

    #[inline]
    fn check_operands(&self, views: &[View<'_>]) -> Result<()> {
        check_layouts("operand", views.iter().map(View::layout), self.operands())
    }

    /// # Safety
    ///
    /// The views and the output have the plan's layouts.
    #[inline]
    unsafe fn run_checked(
        &self,
        views: &[View<'_>],
        out: &ViewMut<'_>,
        monitor: Option<&Monitor>,
    ) -> Result<()> {
        let update = out.update();
        let executable = self.compiled.executable_for(update)?;
        let [alpha, beta] = factors(out, executable.program().arithmetic)?;
        let output = out.origin();
        with_origins(views, |inputs| {
            let arguments = Arguments { inputs, outputs: slice::from_ref(&output), alpha, beta };
            // SAFETY: a view's elements are inside its borrow, and its layout is that of the
            // program's value. The output's borrow is unique, so no operand shares an element.
            unsafe { execute(executable, &arguments, monitor, None) }
        })
    }

    /// # Safety
    ///
    /// The views have the plan's layouts, and the outputs are as [`Executable::run`] asks.
    unsafe fn assign(
        &self,
        views: [&[View<'_>]; 2],
        outputs: &[*mut u8],
        monitor: Option<&Monitor>,
    ) -> Result<()> {
        let executable = self.compiled.executable_for(Update::Assign)?;
        let inputs: Vec<_> = views[0].iter().chain(views[1]).map(View::origin).collect();
        let arguments = Arguments { inputs: &inputs, outputs, alpha: [0; 16], beta: [0; 16] };
        // SAFETY: the caller's promise.
        unsafe { execute(executable, &arguments, monitor, None) }
    }
}

/// `alpha` and `beta` as generated code reads them.
#[inline]
pub(super) fn factors(out: &ViewMut<'_>, arithmetic: DType) -> Result<[[u8; 16]; 2]> {
    if out.update() == Update::Assign {
        return Ok([[0; 16]; 2]);
    }
    let [alpha, beta] = out.factors();
    Ok([alpha.to_bytes(arithmetic)?, beta.to_bytes(arithmetic)?])
}

#[inline]
pub(super) fn check_layouts<'a>(
    role: &str,
    given: impl Iterator<Item = &'a Layout> + Clone,
    wanted: &[Layout],
) -> Result<()> {
    let count = given.clone().count();
    if count != wanted.len() {
        let wanted = counted(wanted.len(), role, &format!("{role}s"));
        return Err(Error::new(ErrorKind::Shape, format!("the plan has {wanted}, not {count}")));
    }
    match given.zip(wanted).enumerate().find(|(_, (given, wanted))| given != wanted) {
        Some((at, (given, wanted))) => Err(mismatch(&format!("{role} {at}"), given, wanted)),
        None => Ok(()),
    }
}

#[inline]
pub(super) fn require_row_major(output: &Layout) -> Result<()> {
    if output.is_row_major() {
        return Ok(());
    }
    let message = format!("a new tensor is row-major, but the plan writes {output}");
    Err(Error::new(ErrorKind::Layout, message))
}

/// # Safety
///
/// As for [`Executable::run`].
#[inline]
unsafe fn execute(
    executable: &Executable,
    arguments: &Arguments<'_>,
    monitor: Option<&Monitor>,
    exponent: Option<&RefCell<Exponent>>,
) -> Result<()> {
    let report = monitor.map(|monitor| {
        move |done: u64, total: u64| _ = monitor.report(Phase::Run, done as f64 / total as f64)
    });
    let control = Control {
        cancelled: monitor.map(Monitor::flag),
        progress: report.as_ref().map(|report| report as _),
        exponent,
    };
    // SAFETY: the caller's promise.
    unsafe { executable.run(arguments, control) }
}

/// Lists the operands' addresses without allocating: on the stack, or in a list that is reused.
#[inline]
fn with_origins<R>(views: &[View<'_>], body: impl FnOnce(&[*const u8]) -> R) -> R {
    const ON_STACK: usize = 8;
    thread_local! {
        static LIST: Cell<Vec<*const u8>> = const { Cell::new(Vec::new()) };
    }
    if views.len() <= ON_STACK {
        let origins: [_; ON_STACK] =
            std::array::from_fn(|at| views.get(at).map_or(std::ptr::null(), View::origin));
        return body(&origins[..views.len()]);
    }
    let mut origins = LIST.try_with(Cell::take).unwrap_or_default();
    origins.clear();
    origins.extend(views.iter().map(View::origin));
    let result = body(&origins);
    _ = LIST.try_with(|list| list.set(origins));
    result
}

#[cold]
pub(crate) fn mismatch(what: &str, given: &Layout, wanted: &Layout) -> Error {
    let kind = if given.shape() != wanted.shape() {
        ErrorKind::Shape
    } else if given.dtype() != wanted.dtype() {
        ErrorKind::Type
    } else {
        ErrorKind::Layout
    };
    Error::new(kind, format!("{what} is {given}, but the plan was compiled for {wanted}"))
}
