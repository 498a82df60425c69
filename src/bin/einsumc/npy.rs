//! NumPy's `.npy` files.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use einsumc::{DType, Layout, Tensor};
use npyz::{NpyHeader, Order, TypeStr, WriterBuilder};

use crate::array::{Array, allocate};
use crate::failure::{Failure, Outcome};
use crate::scalar::{Scalar, with_scalar};

/// Each type as NumPy describes it, less the byte order. NumPy has no `bf16`: the `ml_dtypes`
/// package saves it as two raw bytes.
const DESCRIPTIONS: [(DType, &str); 15] = [
    (DType::Bool, "b1"),
    (DType::I8, "i1"),
    (DType::I16, "i2"),
    (DType::I32, "i4"),
    (DType::I64, "i8"),
    (DType::U8, "u1"),
    (DType::U16, "u2"),
    (DType::U32, "u4"),
    (DType::U64, "u8"),
    (DType::F16, "f2"),
    (DType::Bf16, "V2"),
    (DType::F32, "f4"),
    (DType::F64, "f8"),
    (DType::Complex64, "c8"),
    (DType::Complex128, "c16"),
];

/// What version 1 of the format can hold. Only record types need more.
const MAX_HEADER_BYTES: usize = u16::MAX as usize;

/// The most axes whose sizes are sure to fit in such a header.
const MAX_RANK: usize = 2048;

pub fn read(path: &Path) -> Outcome<Array> {
    let refuse = |error| Failure::in_file(path, error);
    let mut file = Opened::new(path).map_err(refuse)?;
    with_scalar!(file.layout.dtype(), T => {
        Array::new(file.elements::<T>().map_err(refuse)?, file.layout)
    })
}

/// Reads no further than the header.
pub fn read_layout(path: &Path) -> Outcome<Layout> {
    Opened::new(path).map(|file| file.layout).map_err(|error| Failure::in_file(path, error))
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
struct Opened {
    reader: BufReader<File>,
    layout: Layout,
    is_native: bool,
}

impl Opened {
    fn new(path: &Path) -> io::Result<Opened> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let mut reader = BufReader::new(file);
        let bytes = header_bytes(&mut reader)?;
        let header = NpyHeader::from_reader(&bytes[..]).map_err(|error| {
            let cause = error.to_string();
            invalid(format!("the header is damaged: {:.80}", cause.lines().next().unwrap_or("")))
        })?;
        let (dtype, is_native) = element_type(&header.dtype())?;
        let shape: Result<Vec<usize>, _> =
            header.shape().iter().map(|&size| size.try_into()).collect();
        let shape = shape.map_err(io::Error::other)?;
        let layout = match header.order() {
            Order::C => Layout::row_major(dtype, &shape),
            Order::Fortran => Layout::column_major(dtype, &shape),
        };
        let opened = Opened { reader, layout: layout.map_err(io::Error::other)?, is_native };

        // Where the length is known, a header that lies is caught before anything is allocated.
        let present = metadata.len().saturating_sub(bytes.len() as u64);
        if metadata.is_file() && present != opened.data_bytes() as u64 {
            return Err(opened.wrong_length(&present.to_string()));
        }
        Ok(opened)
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

/// All that comes before the data. `npyz` trusts its input, so this refuses what would make it
/// allocate without bound, recurse deeply or overflow.
fn header_bytes(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(8).read_to_end(&mut bytes)?;
    let width = match bytes[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _] => 2,
        [0x93, b'N', b'U', b'M', b'P', b'Y', _, _] => 4,
        [b'P', b'K', ..] => return Err(invalid("a .npz archive; unzip it into .npy files")),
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

    let text = String::from_utf8_lossy(&bytes[start..]);
    if text.matches(['{', '[', '(']).count() > 2 {
        return Err(invalid("its elements are not plain numbers, or its header is damaged"));
    }
    let shape = text.rsplit(['(', '[']).next().and_then(|rest| rest.split([')', ']']).next());
    let mut sizes = shape.unwrap_or("").split(',').map(str::trim).filter(|size| !size.is_empty());
    match sizes.try_fold(1u64, |count, size| count.checked_mul(size.parse::<u64>().ok()?.max(1))) {
        Some(_) => Ok(bytes),
        None => Err(invalid("the header is damaged, or its shape is too large")),
    }
}

/// The type, and whether its bytes are in this machine's order.
fn element_type(described: &npyz::DType) -> io::Result<(DType, bool)> {
    let unsupported = || invalid(format!("its type {:.40} is not supported", described.descr()));
    let npyz::DType::Plain(plain) = described else { return Err(unsupported()) };
    let name = plain.to_string();
    let (order, description) = name.split_at(1);
    let known = DESCRIPTIONS.iter().find(|(_, known)| *known == description);
    let foreign = if cfg!(target_endian = "big") { "<" } else { ">" };
    Ok((known.ok_or_else(unsupported)?.0, order != foreign))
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
