//! A verified program, compiled for one instruction set and number of threads.

use einsumc_ir::loops::Schedule;
use einsumc_ir::tensor::Program;

use crate::codegen::{self, Failure};
use crate::runtime::execute::Runner;
pub(crate) use crate::runtime::execute::{Arguments, Control};
use crate::runtime::fallback::Fallback;
use crate::schedule::{schedule, working_bytes};
use crate::target::Target;
use crate::{Error, ErrorKind, Isa, Result};

/// Sharing a plan's work among more threads than this costs more than it gains.
const MAX_THREADS: usize = 1024;

/// A program that is ready to run, from any number of threads at once.
pub(crate) struct Executable {
    program: Program,
    target: Target,
    engine: Engine,
}

enum Engine {
    Generated(Runner),
    Interpreted(Fallback),
}

impl Executable {
    /// Compiles a verified program for an instruction set that this processor has.
    ///
    /// `memory_limit` bounds [`Executable::working_bytes`]. What it leaves beside the program's
    /// arena goes to packing and to threads, so a program that takes all of it runs slowly.
    pub fn new(
        program: Program,
        isa: Isa,
        threads: usize,
        memory_limit: Option<usize>,
    ) -> Result<Executable> {
        if !isa.is_available() {
            return Err(Error::new(ErrorKind::Option, format!("this processor cannot run {isa}")));
        }
        let target = Target::host(isa);
        let runner = match isa {
            Isa::Interpret => None,
            _ => {
                let threads = threads.clamp(1, MAX_THREADS);
                generate(schedule(&program, &target, threads, memory_limit)?, &target)?
            }
        };
        let engine = match runner {
            Some(mut runner) => {
                runner.allow_memory(memory_limit.unwrap_or(usize::MAX));
                Engine::Generated(runner)
            }
            None => Engine::Interpreted(Fallback::new(&program, memory_limit)?),
        };
        Ok(Executable { program, target, engine })
    }

    /// Runs the program. After an error the output may be partly written.
    ///
    /// # Safety
    ///
    /// There is an input for each of the program's, and every pointer is to element zero of a
    /// tensor with the type, shape and strides of its value. For the whole call, the inputs'
    /// elements can be read and nobody writes them; the output's can be written, and read if the
    /// update is `ScaleAdd`, and nobody else uses them. No input has an element in the output.
    #[inline]
    pub unsafe fn run(&self, arguments: &Arguments<'_>, control: Control<'_>) -> Result<()> {
        // SAFETY: both engines were made from this program, and ask what this function does.
        unsafe {
            match &self.engine {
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
        self.schedule().map(|it| codegen::clif(&it.nests, &self.target)).unwrap_or_default()
    }

    pub fn assembly(&self) -> String {
        self.schedule().map(|it| codegen::assembly(&it.nests, &self.target)).unwrap_or_default()
    }

    /// An estimate of one run on one thread.
    pub fn cycles(&self) -> u64 {
        match &self.engine {
            Engine::Generated(runner) => runner.cycles(),
            Engine::Interpreted(fallback) => fallback.cycles(),
        }
    }

    /// All the memory that one run needs besides its operands and result.
    pub fn working_bytes(&self) -> usize {
        match &self.engine {
            Engine::Generated(runner) => working_bytes(runner.schedule()),
            Engine::Interpreted(fallback) => fallback.working_bytes(),
        }
    }

    /// The size of the generated code.
    pub fn code_bytes(&self) -> usize {
        self.runner().map_or(0, Runner::code_bytes)
    }

    fn schedule(&self) -> Option<&Schedule> {
        self.runner().map(Runner::schedule)
    }

    fn runner(&self) -> Option<&Runner> {
        match &self.engine {
            Engine::Generated(runner) => Some(runner),
            Engine::Interpreted(_) => None,
        }
    }
}

/// `None` where the system refuses executable memory.
fn generate(schedule: Schedule, target: &Target) -> Result<Option<Runner>> {
    match codegen::compile(&schedule.nests, target) {
        // SAFETY: `schedule` verifies what it returns, and the code is that of its nests.
        Ok(code) => Ok(Some(unsafe { Runner::new(schedule, code) })),
        Err(Failure::NoExecutableMemory) => Ok(None),
        Err(Failure::Internal(fault)) => {
            Err(Error::new(ErrorKind::Internal, format!("code generation failed: {fault}")))
        }
    }
}
