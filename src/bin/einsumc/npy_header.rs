//! What the header of a `.npy` file says, in any spelling that NumPy reads.

use std::ffi::{c_long, c_ulong};

use einsumc::{DType, Layout};

use crate::literal::Literal;

/// Each type as NumPy describes it, less the byte order. NumPy has no `bf16`: the `ml_dtypes`
/// package saves it as two raw bytes.
pub const DESCRIPTIONS: [(DType, &str); 15] = [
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

/// NumPy's other names for a kind and a size. Those of one character may follow a byte order.
const ALIASES: [(&[&str], char, usize); 19] = [
    (&["?", "bool", "bool_"], 'b', 1),
    (&["b", "int8", "byte"], 'i', 1),
    (&["h", "int16", "short"], 'i', 2),
    (&["i", "int32", "intc"], 'i', 4),
    (&["q", "int64", "longlong"], 'i', 8),
    (&["l", "long"], 'i', size_of::<c_long>()),
    (&["n", "p", "int", "int_", "intp"], 'i', size_of::<isize>()),
    (&["B", "uint8", "ubyte"], 'u', 1),
    (&["H", "uint16", "ushort"], 'u', 2),
    (&["I", "uint32", "uintc"], 'u', 4),
    (&["Q", "uint64", "ulonglong"], 'u', 8),
    (&["L", "ulong"], 'u', size_of::<c_ulong>()),
    (&["N", "P", "uint", "uintp"], 'u', size_of::<usize>()),
    (&["e", "float16", "half"], 'f', 2),
    (&["bfloat16"], 'V', 2),
    (&["f", "float32", "single"], 'f', 4),
    (&["d", "float64", "double", "float", "float_"], 'f', 8),
    (&["F", "complex64", "csingle"], 'c', 8),
    (&["D", "complex128", "cdouble", "complex", "complex_"], 'c', 16),
];

const BYTE_ORDERS: [char; 4] = ['<', '>', '=', '|'];

pub struct Header {
    pub layout: Layout,
    /// Whether the elements' bytes are in this machine's order.
    pub is_native: bool,
}

impl Header {
    pub fn parse(text: &str) -> Result<Header, String> {
        let damaged = |cause: &str| format!("the header is damaged: {cause}");
        let Some(Literal::Dict(entries)) = Literal::parse(text) else {
            return Err(damaged("it is not a Python dictionary"));
        };
        // As in Python, the last of two equal keys counts.
        let field = |name: &str| {
            let entry = entries.iter().rfind(|(key, _)| key == name);
            entry.map(|(_, value)| value).ok_or_else(|| damaged(&format!("it has no '{name}'")))
        };
        let (dtype, is_native) = element_type(field("descr")?)?;
        let (Literal::Tuple(sizes) | Literal::List(sizes)) = field("shape")? else {
            return Err(damaged("'shape' is not a tuple"));
        };
        let (mut shape, mut count) = (Vec::new(), 1usize);
        for size in sizes {
            let &Literal::Integer(size @ 0..) = size else {
                return Err(damaged("'shape' holds something that is not a size"));
            };
            let too_large = "its shape is too large";
            let size = usize::try_from(size).or(Err(too_large))?;
            count = count.checked_mul(size.max(1)).ok_or(too_large)?;
            shape.push(size);
        }
        let layout = match field("fortran_order")? {
            Literal::Bool(false) => Layout::row_major(dtype, &shape),
            Literal::Bool(true) => Layout::column_major(dtype, &shape),
            _ => return Err(damaged("'fortran_order' is neither True nor False")),
        };
        Ok(Header { layout: layout.map_err(|error| error.to_string())?, is_native })
    }
}

/// The type, and whether its bytes are in this machine's order.
fn element_type(description: &Literal) -> Result<(DType, bool), String> {
    match description {
        Literal::Text(name) => named_type(name).ok_or_else(|| {
            format!("its type '{:.40}' is not supported", name.escape_debug().to_string())
        }),
        Literal::Tuple(parts) if parts.len() == 2 && is_one_element(&parts[1]) => {
            element_type(&parts[0])
        }
        _ => Err("its elements are not plain numbers, and are not supported".to_owned()),
    }
}

/// Whether a type with this shape of its own is still one number.
fn is_one_element(shape: &Literal) -> bool {
    match shape {
        Literal::Tuple(sizes) | Literal::List(sizes) => sizes.iter().all(is_one_element),
        size => matches!(size, Literal::Integer(1)),
    }
}

fn named_type(name: &str) -> Option<(DType, bool)> {
    let foreign = if cfg!(target_endian = "big") { '<' } else { '>' };
    let is_native = !name.contains(foreign);
    // A shape may come before the type, and the byte order before or after that.
    let name = name.strip_prefix(BYTE_ORDERS).unwrap_or(name);
    let (shape, name) = name.split_at(name.find(|c| !"(), 0123456789".contains(c))?);
    if !shape.is_empty() && !is_one_element(&Literal::parse(shape)?) {
        return None;
    }
    let name = name.strip_prefix(BYTE_ORDERS).unwrap_or(name);
    let (kind, size) = match ALIASES.iter().find(|(names, ..)| names.contains(&name)) {
        Some(&(_, kind, size)) => (kind, size),
        None => {
            let mut characters = name.chars();
            (characters.next()?, characters.as_str().trim_start().parse().ok()?)
        }
    };
    let description = format!("{kind}{size}");
    let (dtype, _) = DESCRIPTIONS.iter().find(|(_, known)| *known == description)?;
    Some((*dtype, is_native))
}
