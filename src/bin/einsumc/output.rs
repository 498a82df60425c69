//! Output that arrives whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::failure::{Failure, Outcome};

/// Where a result or a text goes.
pub struct Destination<'a> {
    /// As the user named it.
    path: &'a Path,
    kind: Kind,
}

enum Kind {
    StandardOutput,
    /// A device or a pipe, which cannot be replaced.
    Stream,
    /// A regular file, present or not, with symbolic links followed.
    File(PathBuf),
}

impl<'a> Destination<'a> {
    /// Standard output for no path or for `-`. A file is checked now, before any long work.
    pub fn new(path: Option<&'a Path>) -> Outcome<Destination<'a>> {
        match path.filter(|&path| path != "-") {
            None => {
                Ok(Destination { path: "standard output".as_ref(), kind: Kind::StandardOutput })
            }
            Some(path) => match Kind::of(path) {
                Ok(kind) => Ok(Destination { path, kind }),
                Err(error) => Err(cannot_write(path, error)),
            },
        }
    }

    pub fn write_text(&self, text: &str) -> Outcome<()> {
        self.write(|writer| writeln!(writer, "{}", text.trim_end_matches('\n')))
    }

    pub fn write(&self, body: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Outcome<()> {
        let written = match &self.kind {
            Kind::StandardOutput => buffered(io::stdout().lock(), body),
            Kind::Stream => File::create(self.path).and_then(|file| buffered(file, body)),
            Kind::File(target) => replace(target, body),
        };
        written.map_err(|error| cannot_write(self.path, error))
    }
}

impl Kind {
    fn of(path: &Path) -> io::Result<Kind> {
        let target = match fs::metadata(path) {
            Ok(metadata) if metadata.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
            Ok(metadata) if !metadata.is_file() => return Ok(Kind::Stream),
            Ok(_) => {
                // A rename would replace even a file that the user may not write.
                File::options().write(true).open(path)?;
                fs::canonicalize(path)?
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => std::path::absolute(path)?,
            Err(error) => return Err(error),
        };
        sibling(&target)?;
        Ok(Kind::File(target))
    }
}

/// Turns a write past `ulimit -f` from a fatal signal into an error, after which we clean up.
pub fn survive_file_size_limit() {
    #[cfg(unix)]
    // SAFETY: ignoring a signal installs no handler.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}

fn replace(target: &Path, body: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let temporary = sibling(target)?;
    if let Ok(old) = fs::metadata(target) {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    buffered(temporary.as_file(), body)?;
    // Some file systems report a full disk only here.
    temporary.as_file().sync_all()?;
    temporary.persist(target)?;
    Ok(())
}

/// A temporary file beside `target`, with the permissions of any new file.
fn sibling(target: &Path) -> io::Result<NamedTempFile> {
    let folder = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
    tempfile::Builder::new().prefix(".einsumc-").make_in(folder, |path| File::create_new(path))
}

fn buffered(
    sink: impl Write,
    body: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut writer = BufWriter::new(sink);
    body(&mut writer)?;
    writer.flush()
}

fn cannot_write(path: &Path, error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::Refused(format!("cannot write {}: {error}", path.display())),
    }
}
