//! NumPy's `.npz`: a zip archive with a `.npy` file for each name.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use einsumc::Tensor;
use zip::read::ZipFile;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::failure::{Failure, Outcome};
use crate::npy::{self, Opened};

/// What `take` makes of each array whose name `is_wanted`.
pub fn read<T>(
    path: &Path,
    is_wanted: impl Fn(&str) -> bool,
    take: impl Fn(Opened<ZipFile<'_, File>>) -> io::Result<T>,
) -> Outcome<Vec<(String, T)>> {
    let file = File::open(path).map_err(|error| Failure::in_file(path, error))?;
    let mut archive = ZipArchive::new(file).map_err(|error| {
        Failure::in_file(path, format!("not a .npz archive ({error}); give a .npy as NAME=FILE"))
    })?;
    let members: Vec<String> = archive.file_names().map(str::to_owned).collect();
    let mut arrays = Vec::new();
    for member in members {
        let Some(name) = member.strip_suffix(".npy").filter(|name| is_wanted(name)) else {
            continue;
        };
        let file = archive.by_name(&member).map_err(io::Error::from);
        let array = file.and_then(|file| {
            let length = file.size();
            take(Opened::new(file, Some(length))?)
        });
        let refuse = |error| Failure::in_file(path, format!("{member}: {error}"));
        arrays.push((name.to_owned(), array.map_err(refuse)?));
    }
    Ok(arrays)
}

/// Uncompressed, as `numpy.savez` writes it.
pub fn write(writer: &mut dyn Write, names: &[String], tensors: &[Tensor]) -> io::Result<()> {
    let options =
        SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    let mut archive = ZipWriter::new_stream(writer);
    for (name, tensor) in names.iter().zip(tensors) {
        archive.start_file(format!("{name}.npy"), options)?;
        npy::write(&mut archive, tensor)?;
    }
    archive.finish()?;
    Ok(())
}
