//! A verified program, compiled for one instruction set and number of threads.

use einsumc_ir::tensor::Program;

pub(crate) use crate::runtime::execute::{Arguments, Control};
use crate::runtime::fallback::Fallback;
use crate::{Error, ErrorKind, Isa, Result};

/// A program that is ready to run, from any number of threads at once.
pub(crate) struct Executable {
    program: Program,
    fallback: Fallback,
}

impl Executable {
    /// Compiles a verified program for an instruction set that this processor has.
    ///
    /// `memory_limit` bounds [`Executable::working_bytes`]. What it leaves beside the program's
    /// arena goes to packing and to threads, so a program that takes all of it runs slowly.
    pub fn new(
        program: Program,
        isa: Isa,
        _threads: usize,
        memory_limit: Option<usize>,
    ) -> Result<Executable> {
        if !isa.is_available() {
            return Err(Error::new(ErrorKind::Option, format!("this processor cannot run {isa}")));
        }
        let fallback = Fallback::new(&program, memory_limit)?;
        Ok(Executable { program, fallback })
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
        // SAFETY: the fallback was made from this program, and asks what this function does.
        unsafe { self.fallback.run(arguments, control) }
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    pub fn isa(&self) -> Isa {
        Isa::Interpret
    }

    /// The loop IR. Like the other texts, it is empty for an interpreted program.
    pub fn loops(&self) -> String {
        String::new()
    }

    pub fn clif(&self) -> String {
        String::new()
    }

    pub fn assembly(&self) -> String {
        String::new()
    }

    pub fn cycles(&self) -> u64 {
        self.fallback.cycles()
    }

    pub fn working_bytes(&self) -> usize {
        self.fallback.working_bytes()
    }

    pub fn code_bytes(&self) -> usize {
        0
    }
}
