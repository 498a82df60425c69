//! The `einsumc` command. It is the only code that prints.

mod args;
mod array;
mod bench;
mod equations;
mod failure;
mod invocation;
mod literal;
mod npy;
mod npy_header;
mod npz;
mod output;
mod print;
mod progress;
mod scalar;
mod text;
mod values;

use std::io::{self, Write};
use std::process::ExitCode;

use failure::Failure;

fn main() -> ExitCode {
    output::survive_file_size_limit();
    match invocation::run(&args::Args::from_command_line()) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Usage(error)) => error.exit(),
        Err(Failure::Refused(message)) => {
            tell(&format!("error: {message}"));
            ExitCode::FAILURE
        }
    }
}

/// Prints a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
fn tell(line: &str) {
    _ = writeln!(io::stderr(), "{line}");
}
