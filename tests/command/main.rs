//! The `einsumc` command, run as a user runs it.

#![cfg(feature = "cli")]

mod equations;
mod files;
mod flags;
mod gradients;
mod recipes;
#[path = "../../src/testing/mod.rs"]
mod testing;

use std::fs;
use std::process::{Command, Output};

use einsumc::Isa;
use tempfile::TempDir;

/// A folder to run the command in.
struct Folder(TempDir);

impl Folder {
    fn new() -> Folder {
        Folder(TempDir::new().unwrap())
    }

    /// With `a.npy` and `b.npy`, whose product is `[[22, 28], [49, 64]]`.
    fn with_matrices() -> Folder {
        let folder = Folder::new();
        folder.write("a.npy", counting(&[2, 3]));
        folder.write("b.npy", counting(&[3, 2]));
        folder
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn file_count(&self) -> usize {
        fs::read_dir(self.0.path()).unwrap().count()
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = testing::command(env!("CARGO_BIN_EXE_einsumc"));
        command.args(arguments).current_dir(self.0.path());
        command
    }

    /// Runs a line that is split at its spaces.
    fn run(&self, line: &str) -> Output {
        self.command(&line.split_whitespace().collect::<Vec<_>>()).output().unwrap()
    }

    /// What a line prints, which must succeed.
    fn stdout(&self, line: &str) -> String {
        succeeded(self.run(line))
    }

    /// What a line prints, without any white space.
    fn result(&self, line: &str) -> String {
        squeezed(&self.stdout(line))
    }

    #[track_caller]
    fn assert_fails(&self, line: &str, status: i32, cause: &str) {
        assert_failed(&self.run(line), status, cause);
    }
}

const PRODUCT: &str = "[[22,28],[49,64]]";

fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_failed(output: &Output, status: i32, cause: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{message}");
    assert!(message.starts_with("error: ") && message.contains(cause), "{message}");
    assert!(output.stdout.is_empty());
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}

/// A `.npy` file of 1, 2, 3, ... in f64.
fn counting(shape: &[usize]) -> Vec<u8> {
    let sizes: String = shape.iter().map(|size| format!("{size},")).collect();
    let count = shape.iter().product::<usize>();
    let data: Vec<u8> = (1..=count).flat_map(|value| (value as f64).to_le_bytes()).collect();
    npy("'<f8'", "False", &sizes, &data)
}

fn npy(description: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!(
        "{{'descr': {description}, 'fortran_order': {fortran_order}, 'shape': ({shape}), }}\n"
    );
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}
