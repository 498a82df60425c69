//! NumPy's `.npy` files.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use einsumc::{Layout, Tensor};
use npyz::{TypeStr, WriterBuilder};

use crate::array::{Array, allocate};
use crate::failure::{Failure, Outcome};
use crate::npy_header::{DESCRIPTIONS, Header};
use crate::scalar::{Scalar, with_scalar};

/// What version 1 of the format can hold. Only record types need more.
const MAX_HEADER_BYTES: usize = u16::MAX as usize;

/// The most axes whose sizes are sure to fit in such a header.
const MAX_RANK: usize = 2048;

pub fn read(path: &Path) -> Outcome<Array> {
    Opened::file(path).and_then(Opened::array).map_err(|error| Failure::in_file(path, error))
}

/// Reads no further than the header.
pub fn read_layout(path: &Path) -> Outcome<Layout> {
    Opened::file(path).map(|file| file.layout).map_err(|error| Failure::in_file(path, error))
}

pub fn write(writer: &mut dyn Write, tensor: &Tensor) -> io::Result<()> {
    if tensor.shape().len() > MAX_RANK {
        return Err(invalid(format!("a .npy file can have at most {MAX_RANK} axes")));
    }
    let order = match tensor.dtype().size() {
        1 => '|',
        _ if cfg!(target_endian = "big") => '>',
        _ => '<',
    };
    let description = DESCRIPTIONS.iter().find(|(dtype, _)| *dtype == tensor.dtype());
    let (_, description) = description.expect("every type has a description");
    let shape: Vec<u64> = tensor.shape().iter().map(|&size| size as u64).collect();
    npyz::WriteOptions::new_header_only()
        .dtype(npyz::DType::Plain(type_str(order, description)))
        .shape(&shape)
        .writer(writer)
        .write_header_only()?
        .write_all(tensor.as_bytes())
}

/// A file whose header has been read.
pub struct Opened<R> {
    reader: BufReader<R>,
    pub layout: Layout,
    is_native: bool,
}

impl Opened<File> {
    fn file(path: &Path) -> io::Result<Opened<File>> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        Opened::new(file, metadata.is_file().then_some(metadata.len()))
    }
}

impl<R: Read> Opened<R> {
    /// Where the `length` is known, a header that lies is caught before anything is allocated.
    pub fn new(reader: R, length: Option<u64>) -> io::Result<Opened<R>> {
        let mut reader = BufReader::new(reader);
        let (text, header_bytes) = header_text(&mut reader)?;
        let Header { layout, is_native } = Header::parse(&text).map_err(invalid)?;
        let opened = Opened { reader, layout, is_native };
        match length.map(|length| length.saturating_sub(header_bytes as u64)) {
            Some(present) if present != opened.data_bytes() as u64 => {
                Err(opened.wrong_length(&present.to_string()))
            }
            _ => Ok(opened),
        }
    }

    pub fn array(mut self) -> io::Result<Array> {
        with_scalar!(self.layout.dtype(), T => {
            Ok(Array::new(self.elements::<T>()?, self.layout))
        })
    }

    fn elements<T: Scalar>(&mut self) -> io::Result<Vec<T>> {
        const CHUNK_BYTES: usize = 1 << 18;
        let mut elements = allocate::<T>(self.layout.len()).map_err(io::Error::other)?;
        let mut buffer = vec![0; CHUNK_BYTES.min(self.data_bytes())];
        for start in (0..self.data_bytes()).step_by(CHUNK_BYTES) {
            let chunk = &mut buffer[..CHUNK_BYTES.min(self.data_bytes() - start)];
            read_exact(&mut self.reader, chunk)?;
            elements.extend(
                chunk.chunks_exact(size_of::<T>()).map(|bytes| T::decode(bytes, self.is_native)),
            );
        }
        match self.reader.read(&mut [0])? {
            0 => Ok(elements),
            _ => Err(self.wrong_length("more")),
        }
    }

    fn data_bytes(&self) -> usize {
        self.layout.len() * self.layout.dtype().size()
    }

    fn wrong_length(&self, present: &str) -> io::Error {
        let promised = self.data_bytes();
        invalid(format!(
            "the header promises {promised} bytes of data, but {present} follow it; the file is \
             truncated or damaged"
        ))
    }
}

/// Reads all that comes before the data. Gives the header's text, and the number of bytes read.
fn header_text(reader: &mut impl Read) -> io::Result<(String, usize)> {
    let mut bytes = Vec::new();
    reader.take(8).read_to_end(&mut bytes)?;
    let width = match bytes[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _] => 2,
        [0x93, b'N', b'U', b'M', b'P', b'Y', 2 | 3, _] => 4,
        [0x93, b'N', b'U', b'M', b'P', b'Y', major, minor] => {
            return Err(invalid(format!("version {major}.{minor} of .npy is not supported")));
        }
        [b'P', b'K', ..] => {
            return Err(invalid("a .npz archive, which only --equations reads; unzip it"));
        }
        [] => return Err(invalid("the file is empty")),
        _ => return Err(invalid("not a .npy file")),
    };
    let mut length = [0; 4];
    read_exact(reader, &mut length[..width])?;
    bytes.extend(&length[..width]);
    let (start, length) = (bytes.len(), u32::from_le_bytes(length) as usize);
    if length > MAX_HEADER_BYTES {
        return Err(invalid(format!("the header claims to be {length} bytes long")));
    }
    bytes.resize(start + length, 0);
    read_exact(reader, &mut bytes[start..])?;
    // Versions differ in their encoding, but all that matters in a header is ASCII.
    Ok((String::from_utf8_lossy(&bytes[start..]).into_owned(), bytes.len()))
}

fn type_str(order: char, description: &str) -> TypeStr {
    format!("{order}{description}").parse().expect("the descriptions are NumPy's")
}

fn read_exact(reader: &mut impl Read, buffer: &mut [u8]) -> io::Result<()> {
    reader.read_exact(buffer).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => invalid("the file is truncated"),
        _ => error,
    })
}

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}
