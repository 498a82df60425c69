//! A verified program, compiled for one instruction set and number of threads.

use std::sync::Arc;

use einsumc_ir::loops::Schedule;
use einsumc_ir::tensor::Program;

use super::{generate, runner};
use crate::codegen;
use crate::error::{Error, ErrorKind, Result};
use crate::host::compiling;
use crate::host::sync::OnceLock;
use crate::host::threads::get_num_threads;
use crate::runtime::execute::{Arguments, Control, Runner};
use crate::runtime::fallback::Fallback;
use crate::runtime::stopwatch::Stopwatch;
use crate::schedule::is_worth_sharing;
use crate::target::{Isa, Target};

/// A program that is ready to run, from any number of threads at once.
pub(crate) struct Executable {
    program: Program,
    target: Target,
    memory_limit: Option<usize>,
    engine: Engine,
    /// Present if the threads are the process's default, and the program is long enough to share.
    by_threads: Option<ForThreads>,
}

/// A list of the program's schedules for each number of threads that it has run with.
struct ForThreads {
    threads: usize,
    /// `None` where the executable's own engine serves.
    engine: Option<Engine>,
    next: OnceLock<ForThreads>,
}

pub(super) enum Engine {
    Generated(Runner),
    Interpreted(Fallback),
}

impl Executable {
    /// `engine` is made from `program`, for `target` and within `memory_limit`.
    pub(super) fn new(
        program: Program,
        target: Target,
        memory_limit: Option<usize>,
        engine: Engine,
    ) -> Executable {
        Executable { program, target, memory_limit, engine, by_threads: None }
    }

    /// Has each run follow the process's number of threads, which was `threads` for its engine.
    pub(super) fn follow_default_threads(&mut self, threads: usize) {
        if self.runner().is_some_and(|runner| is_worth_sharing(runner.cycles())) {
            self.by_threads = Some(ForThreads { threads, engine: None, next: OnceLock::new() });
        }
    }

    /// The same program with other tilings in its present schedule, which a stopwatch may time.
    /// The schedule was made when the process's default was `threads`.
    pub(super) fn retiled(
        &self,
        schedule: Schedule,
        threads: usize,
        stopwatch: Option<Arc<Stopwatch>>,
    ) -> Result<Executable> {
        schedule.verify().map_err(|fault| {
            Error::new(ErrorKind::Internal, format!("invalid loop IR: {fault}"))
        })?;
        let refusal = || Error::new(ErrorKind::Memory, "no executable memory is left for a trial");
        let mut runner = runner(schedule, &self.target, self.memory_limit)?.ok_or_else(refusal)?;
        runner.stopwatch = stopwatch;
        let (program, engine) = (self.program.clone(), Engine::Generated(runner));
        let mut retiled = Executable::new(program, self.target, self.memory_limit, engine);
        if self.by_threads.is_some() {
            retiled.follow_default_threads(threads);
        }
        Ok(retiled)
    }

    pub fn target(&self) -> Target {
        self.target
    }

    pub(super) fn has_memory_limit(&self) -> bool {
        self.memory_limit.is_some()
    }

    /// Runs the program. After an error the outputs may be partly written.
    ///
    /// # Safety
    ///
    /// There is an input and an output for each of the program's, and every pointer is to element
    /// zero of a tensor with the type, shape and strides of its value. For the whole call, the
    /// inputs' elements can be read and nobody writes them; the outputs' can be written, are
    /// initialised if the update is `ScaleAdd`, and nobody else uses them. No element of an output
    /// is in another operand.
    #[inline]
    pub unsafe fn run(&self, arguments: &Arguments<'_>, control: Control<'_>) -> Result<()> {
        // SAFETY: both engines were made from this program, and ask what this function does.
        unsafe {
            match self.current_engine() {
                Engine::Generated(runner) => runner.run(arguments, control),
                Engine::Interpreted(fallback) => fallback.run(arguments, control),
            }
        }
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// What runs the program: the interpreter, where executable memory was refused.
    pub fn isa(&self) -> Isa {
        self.runner().map_or(Isa::Interpret, |_| self.target.isa)
    }

    /// The loop IR. Like the other texts, it is empty for an interpreted program.
    pub fn loops(&self) -> String {
        self.schedule().map(Schedule::to_string).unwrap_or_default()
    }

    pub fn clif(&self) -> String {
        self.schedule().map(|it| codegen::clif(it.nests.tiled(), &self.target)).unwrap_or_default()
    }

    pub fn assembly(&self) -> String {
        self.schedule()
            .map(|it| codegen::assembly(it.nests.tiled(), &self.target))
            .unwrap_or_default()
    }

    /// An estimate of one run on one thread.
    pub fn cycles(&self) -> u64 {
        match &self.engine {
            Engine::Generated(runner) => runner.cycles(),
            Engine::Interpreted(fallback) => fallback.cycles(),
        }
    }

    /// If the nests are generic: the cycles of a run that tiled ones would save, and their number.
    pub fn avoidable_cycles_and_nests(&self) -> Option<(u64, usize)> {
        let schedule = self.runner()?.schedule();
        Some((schedule.avoidable_cycles()?, schedule.nests.count()))
    }

    /// All the memory that one run needs besides its operands and result.
    pub fn working_bytes(&self) -> usize {
        match self.current_engine() {
            Engine::Generated(runner) => runner.schedule().working_bytes(),
            Engine::Interpreted(fallback) => fallback.working_bytes(),
        }
    }

    /// The size of the generated code.
    pub fn code_bytes(&self) -> usize {
        self.runner().map_or(0, Runner::code_bytes)
    }

    pub(super) fn schedule(&self) -> Option<&Schedule> {
        match self.current_engine() {
            Engine::Generated(runner) => Some(runner.schedule()),
            Engine::Interpreted(_) => None,
        }
    }

    #[inline]
    fn current_engine(&self) -> &Engine {
        self.by_threads.as_ref().and_then(|list| self.engine_in(list)).unwrap_or(&self.engine)
    }

    /// Compiles the program again if the default number of threads is new to it. Should that fail,
    /// the first engine still gives the same bits.
    #[inline(never)]
    fn engine_in<'a>(&self, mut list: &'a ForThreads) -> Option<&'a Engine> {
        let threads = get_num_threads();
        while list.threads != threads {
            list = list.next.get_or_init(|| {
                let engine =
                    compiling(|| generate(&self.program, &self.target, threads, self.memory_limit));
                let engine = engine.ok().filter(|it| matches!(it, Engine::Generated(_)));
                ForThreads { threads, engine, next: OnceLock::new() }
            });
        }
        list.engine.as_ref()
    }

    fn runner(&self) -> Option<&Runner> {
        match &self.engine {
            Engine::Generated(runner) => Some(runner),
            Engine::Interpreted(_) => None,
        }
    }
}
