//! Bytes, labels and a pool of constants, on top of the `iced-x86` encoder.

use iced_x86::{Code, Encoder, IcedError, Instruction, MemoryOperand, Register};

use crate::host::sync::FirstUse;

pub(super) struct Assembler {
    encoder: Encoder,
    length: usize,
    labels: Vec<usize>,
    constants: Vec<u128>,
    /// Each is the end of an instruction whose last four bytes are a distance from that end.
    references: Vec<(usize, Referent)>,
    error: Option<IcedError>,
}

#[derive(Clone, Copy)]
enum Referent {
    Label(usize),
    Constant(usize),
}

impl Assembler {
    pub fn new() -> Assembler {
        static TABLES: FirstUse = FirstUse::new();
        TABLES.ensure(|| Encoder::new(64));
        let mut encoder = Encoder::new(64);
        encoder.set_buffer(Vec::with_capacity(2048));
        let (labels, constants, references) = Default::default();
        Assembler { encoder, length: 0, labels, constants, references, error: None }
    }

    /// The first error is kept for [`Assembler::finish`].
    pub fn emit(&mut self, instruction: Result<Instruction, IcedError>) {
        match instruction.and_then(|ready| self.encoder.encode(&ready, self.length as u64)) {
            Ok(length) => self.length += length,
            Err(error) => _ = self.error.get_or_insert(error),
        }
    }

    pub fn new_label(&mut self) -> usize {
        self.labels.push(0);
        self.labels.len() - 1
    }

    pub fn bind(&mut self, label: usize) {
        self.labels[label] = self.length;
    }

    /// `code` has to be a jump with a 32-bit displacement.
    pub fn jump(&mut self, code: Code, label: usize) {
        self.emit(Instruction::with_branch(code, 0));
        self.references.push((self.length, Referent::Label(label)));
    }

    /// Emits `code register, [constant]`.
    pub fn load_constant(&mut self, code: Code, register: Register, bits: u128) {
        let index = self.constants.iter().position(|&known| known == bits).unwrap_or_else(|| {
            self.constants.push(bits);
            self.constants.len() - 1
        });
        let anywhere = MemoryOperand::with_base_displ(Register::RIP, 0);
        self.emit(Instruction::with2(code, register, anywhere));
        self.references.push((self.length, Referent::Constant(index)));
    }

    /// The function, followed by its constants.
    pub fn finish(mut self) -> Result<Vec<u8>, IcedError> {
        if let Some(error) = self.error {
            return Err(error);
        }
        const BREAKPOINT: u8 = 0xcc;
        let mut bytes = self.encoder.take_buffer();
        let pool = self.length.next_multiple_of(16);
        bytes.resize(pool, BREAKPOINT);
        bytes.extend(self.constants.iter().flat_map(|bits| bits.to_le_bytes()));
        for (end, referent) in self.references {
            let target = match referent {
                Referent::Label(label) => self.labels[label],
                Referent::Constant(index) => pool + 16 * index,
            };
            bytes[end - 4..end].copy_from_slice(&(target as i32 - end as i32).to_le_bytes());
        }
        Ok(bytes)
    }
}
