//! Operands for a program, and its result from each engine.

use std::sync::atomic::AtomicBool;

use einsumc_ir::loops::{Schedule, aligned};
use einsumc_ir::tensor::{Call, Destination, Program, Source, Value, interpret};
use einsumc_ir::{DType, Kind, kind_of};
use half::{bf16, f16};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Result;
use crate::codegen;
use crate::runtime::execute::{Arguments, Control, PerWorker, Runner, Workspace};
use crate::target::Target;
use crate::testing::fenced::{Fenced, Flush};

#[derive(Clone, Copy, PartialEq)]
pub enum Numbers {
    /// Small integers, whose sums are exact in any order.
    Exact,
    /// Fractions, whose sums show their order in their last bits.
    Rounding,
    /// Any bits, and often the extremes. Only for integers, whose sums then wrap.
    Wrapping,
}

/// The bytes of every operand, gaps included. A result is those of all outputs, end to end.
pub struct Data<'a> {
    program: &'a Program,
    inputs: Vec<Operand>,
    outputs: Vec<Operand>,
    scalars: [[u8; 16]; 2],
}

struct Operand {
    bytes: Vec<u8>,
    origin: usize,
}

impl Data<'_> {
    pub fn new(program: &Program, numbers: Numbers) -> Data<'_> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut elements = |dtype: DType, bytes: usize| {
            let mut elements = Vec::with_capacity(bytes);
            while elements.len() < bytes {
                push_number(&mut elements, dtype, numbers, &mut random);
            }
            elements
        };
        let scalars = [(); 2].map(|()| elements(program.arithmetic, 16).try_into().unwrap());
        let mut operand = |value: &Value| {
            let span = value.byte_span();
            Operand { bytes: elements(value.dtype, span.len()), origin: span.start.unsigned_abs() }
        };
        let inputs = program.inputs().map(&mut operand).collect();
        Data { program, inputs, outputs: program.outputs().map(operand).collect(), scalars }
    }

    pub fn interpret(&self) -> Vec<u8> {
        let sources = self.inputs.iter().map(|it| Source { bytes: &it.bytes, origin: it.origin });
        let mut results: Vec<_> = self.outputs.iter().map(|it| it.bytes.clone()).collect();
        let outputs = results.iter_mut().zip(&self.outputs);
        let call = Call {
            inputs: &sources.collect::<Vec<_>>(),
            outputs: outputs.map(|(bytes, it)| Destination { bytes, origin: it.origin }).collect(),
            alpha: self.scalars[0],
            beta: self.scalars[1],
            cancelled: &AtomicBool::new(false),
        };
        interpret(self.program, call).unwrap();
        results.concat()
    }

    /// Runs generated code with every buffer fenced.
    pub fn execute(&self, runner: &Runner, flush: Flush, control: Control<'_>) -> Result<Vec<u8>> {
        let schedule = runner.schedule();
        let arena = Fenced::new(1, aligned(schedule.arena_bytes), flush);
        let [private, scratch] = [schedule.private_bytes, schedule.scratch_bytes()]
            .map(|bytes| Fenced::new(schedule.workers, aligned(bytes), flush));
        let workspace = Workspace {
            arena: arena.first,
            private: PerWorker { first: private.first, pitch: private.pitch },
            scratch: PerWorker { first: scratch.first, pitch: scratch.pitch },
        };
        // SAFETY: the buffers are separate, and have the sizes of the schedule and its program.
        self.call(flush, |arguments| unsafe { runner.run_in(workspace, arguments, control) })
    }

    /// The output after `run` has had fenced copies of the operands.
    pub fn call(
        &self,
        flush: Flush,
        run: impl FnOnce(&Arguments<'_>) -> Result<()>,
    ) -> Result<Vec<u8>> {
        let fence = |operand: &Operand| {
            let fenced = Fenced::holding(&operand.bytes, flush);
            (fenced.first.wrapping_add(operand.origin), fenced)
        };
        let (inputs, _kept): (Vec<_>, Vec<_>) =
            self.inputs.iter().map(fence).map(|(origin, it)| (origin.cast_const(), it)).unzip();
        let (outputs, fenced): (Vec<_>, Vec<_>) = self.outputs.iter().map(fence).unzip();
        let [alpha, beta] = self.scalars;
        run(&Arguments { inputs: &inputs, outputs: &outputs, alpha, beta })?;
        Ok(fenced.iter().flat_map(Fenced::contents).collect())
    }

    /// The first element at which two results differ in more than the sign of a zero.
    pub fn first_difference<'b>(&self, mut left: &'b [u8], mut right: &'b [u8]) -> Option<String> {
        self.program.outputs().zip(&self.outputs).enumerate().find_map(|(at, (value, output))| {
            let [left, right] =
                [&mut left, &mut right].map(|rest| rest.split_off(..output.bytes.len()).unwrap());
            Some(format!("output {at} {}", first_difference(value.dtype, left, right)?))
        })
    }
}

fn first_difference(dtype: DType, left: &[u8], right: &[u8]) -> Option<String> {
    let is_float = matches!(kind_of(dtype), Kind::Float | Kind::Complex);
    let part = dtype.size() / if kind_of(dtype) == Kind::Complex { 2 } else { 1 };
    let bits = |bytes: &[u8]| {
        let bits = bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte));
        if is_float && bits == 1 << (8 * part - 1) { 0 } else { bits }
    };
    let pairs = left.chunks(part).map(bits).zip(right.chunks(part).map(bits));
    let (index, (left, right)) = pairs.enumerate().find(|(_, (left, right))| left != right)?;
    Some(format!("at byte {}: {left:#x}, not {right:#x}", index * part))
}

pub fn runner(schedule: Schedule, target: &Target) -> Runner {
    let Ok(code) = codegen::compile(schedule.nests.tiled(), target) else {
        panic!("cannot compile\n{schedule}");
    };
    // SAFETY: the builder verified the schedule, and this is the code of its nests.
    unsafe { Runner::new(schedule, code) }
}

/// Appends an element, or one part of a complex one.
fn push_number(
    bytes: &mut Vec<u8>,
    dtype: DType,
    numbers: Numbers,
    random: &mut Xoshiro256PlusPlus,
) {
    let integer: i64 = random.random_range(-2..=2);
    let float = match numbers {
        Numbers::Exact => integer as f64,
        Numbers::Rounding => random.random_range(-1.0..1.0),
        Numbers::Wrapping => {
            let sign = 1_u64 << (8 * dtype.size() - 1);
            let bits = [sign, sign - 1, u64::MAX, random.random()][random.random_range(0..4)];
            return bytes.extend(&bits.to_le_bytes()[..dtype.size()]);
        }
    };
    match dtype {
        DType::Bool => bytes.push((integer > 1).into()),
        DType::F16 => bytes.extend(f16::from_f64(float).to_le_bytes()),
        DType::Bf16 => bytes.extend(bf16::from_f64(float).to_le_bytes()),
        DType::F32 | DType::Complex64 => bytes.extend((float as f32).to_le_bytes()),
        DType::F64 | DType::Complex128 => bytes.extend(float.to_le_bytes()),
        // Large unsigned numbers would not add up exactly once converted to floats.
        _ if kind_of(dtype) == Kind::Unsigned => {
            bytes.extend(&(integer + 2).to_le_bytes()[..dtype.size()])
        }
        _ => bytes.extend(&integer.to_le_bytes()[..dtype.size()]),
    }
}
