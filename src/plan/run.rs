//! Running a plan: the one place where safe code hands its pointers over.

use std::cell::Cell;

use einsumc_ir::tensor::Update;

use super::Plan;
use crate::compile::{Arguments, Control, Executable};
use crate::error::counted;
use crate::{
    AsViewMut, Error, ErrorKind, Layout, Monitor, Operands, Phase, Result, Tensor, View, ViewMut,
};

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

    pub(crate) fn run_views(
        &self,
        views: &[View<'_>],
        monitor: Option<&Monitor>,
    ) -> Result<Tensor> {
        if !self.output().is_row_major() {
            let message =
                format!("a new tensor is row-major, but the plan writes {}", self.output());
            return Err(Error::new(ErrorKind::Layout, message));
        }
        self.check_operands(views)?;
        // SAFETY: the operands were checked, and the tensor has the plan's output layout. Without
        // `beta`, a run that succeeds writes every element and reads none before that.
        unsafe { Tensor::written_by(self.output(), |out| self.run_checked(views, &out, monitor)) }
    }

    pub(crate) fn run_views_into(
        &self,
        views: &[View<'_>],
        out: &ViewMut<'_>,
        monitor: Option<&Monitor>,
    ) -> Result<()> {
        self.check_operands(views)?;
        if out.layout() != self.output() {
            return Err(mismatch("the output", out.layout(), self.output()));
        }
        // SAFETY: all layouts were just checked.
        unsafe { self.run_checked(views, out, monitor) }
    }

    #[inline]
    fn check_operands(&self, views: &[View<'_>]) -> Result<()> {
        let wanted = self.operands();
        if views.len() != wanted.len() {
            let (wanted, given) = (counted(wanted.len(), "operand", "operands"), views.len());
            return Err(Error::new(
                ErrorKind::Shape,
                format!("the plan has {wanted}, not {given}"),
            ));
        }
        match views.iter().zip(wanted).position(|(view, wanted)| view.layout() != wanted) {
            Some(at) => Err(mismatch(&format!("operand {at}"), views[at].layout(), &wanted[at])),
            None => Ok(()),
        }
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
        let (mut alpha, mut beta) = ([0; 16], [0; 16]);
        if update != Update::Assign {
            let arithmetic = executable.program().arithmetic;
            alpha = out.factors()[0].to_bytes(arithmetic)?;
            beta = out.factors()[1].to_bytes(arithmetic)?;
        }
        with_origins(views, |inputs| {
            let arguments = Arguments { inputs, output: out.origin(), alpha, beta };
            // SAFETY: a view's elements are inside its borrow, and its layout is that of the
            // program's value. The output's borrow is unique, so no operand shares an element.
            unsafe { execute(executable, &arguments, monitor) }
        })
    }

    /// Runs with the update that the plan was compiled for, and checks nothing.
    ///
    /// # Safety
    ///
    /// As for [`Executable::run`], with the plan's layouts.
    #[inline]
    pub(crate) unsafe fn run_unchecked(
        &self,
        arguments: &Arguments<'_>,
        monitor: Option<&Monitor>,
    ) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe { execute(&self.compiled.executable, arguments, monitor) }
    }
}

/// # Safety
///
/// As for [`Executable::run`].
#[inline]
unsafe fn execute(
    executable: &Executable,
    arguments: &Arguments<'_>,
    monitor: Option<&Monitor>,
) -> Result<()> {
    let report = monitor.map(|monitor| {
        move |done: u64, total: u64| _ = monitor.report(Phase::Run, done as f64 / total as f64)
    });
    let control = Control {
        cancelled: monitor.map(Monitor::flag),
        progress: report.as_ref().map(|report| report as _),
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
fn mismatch(what: &str, given: &Layout, wanted: &Layout) -> Error {
    let kind = if given.shape() != wanted.shape() {
        ErrorKind::Shape
    } else if given.dtype() != wanted.dtype() {
        ErrorKind::Type
    } else {
        ErrorKind::Layout
    };
    Error::new(kind, format!("{what} is {given}, but the plan was compiled for {wanted}"))
}
