//! Conversions between the types in memory and the type in registers.

use einsumc_ir::loops::{Group, Input};
use einsumc_ir::{DType, Kind, kind_of};

use super::algebra::Algebra;
use super::loads::Loads;
use crate::codegen::lanes::Lanes;
use crate::codegen::machine::{Address, Binary, Lane, Machine, Register, Unary, splat};

/// The lane that a type, or each of its parts, is held in.
pub(super) fn lane_of(dtype: DType) -> Lane {
    match dtype {
        DType::U32 => Lane::U32,
        DType::I64 => Lane::I64,
        DType::U64 => Lane::U64,
        DType::F16 | DType::Bf16 | DType::F32 | DType::Complex64 => Lane::F32,
        DType::F64 | DType::Complex128 => Lane::F64,
        _ => Lane::I32,
    }
}

impl Algebra<'_> {
    /// Loads elements of an input, as the arithmetic wants them.
    pub fn load_input(
        &self,
        machine: &mut dyn Machine,
        to: Register,
        from: Address,
        lanes: &Lanes,
        input: Input,
        loads: &mut Loads,
    ) {
        let Some(group) = input.group else {
            return self.load(machine, to, from, lanes, input.dtype, loads);
        };
        machine.load(to, from, lanes, &mut || loads.spare());
        let conversion = match group {
            Group::I8x2 => Unary::Widen { from: 1, to: 2, signed: true },
            Group::U8x2 => Unary::Widen { from: 1, to: 2, signed: false },
            Group::BiasedI8x4 => Unary::Bias,
            Group::I16x2 | Group::I8x4 | Group::U8x4 => Unary::Copy,
        };
        machine.unary(conversion, to, to);
    }

    /// Loads elements of `dtype`, and widens them to the arithmetic.
    pub fn load(
        &self,
        machine: &mut dyn Machine,
        to: Register,
        from: Address,
        lanes: &Lanes,
        dtype: DType,
        loads: &mut Loads,
    ) {
        machine.load(to, from, lanes, &mut || loads.spare());
        let mut apply = |op| machine.unary(op, to, to);

        let (signed, size) = (kind_of(dtype) == Kind::Signed, dtype.size());
        match dtype {
            DType::F16 => apply(Unary::HalfToSingle),
            _ if size < 4 => apply(Unary::Widen { from: size, to: 4, signed }),
            _ => {}
        }
        match dtype {
            DType::Bf16 => apply(Unary::ShiftLeft(16)),
            // Python's arrays can hold any byte in a bool.
            DType::Bool => apply(Unary::NonZero),
            _ => {}
        }

        let mut lane = lane_of(dtype);
        let needs_64_bits = lane == Lane::U32 || !self.lane.is_float();
        if !lane.is_float() && lane.bytes() < self.lane.bytes() && needs_64_bits {
            apply(Unary::Widen { from: 4, to: 8, signed });
            lane = Lane::I64;
        }
        if self.lane.is_float() && lane != self.lane {
            apply(Unary::Convert { from: lane, to: self.lane });
        }
        if self.kind == Kind::Complex && kind_of(dtype) != Kind::Complex {
            let from = self.lane.bytes();
            apply(Unary::Widen { from, to: 2 * from, signed: false });
        }
    }

    /// Rounds or cuts a finished value to the output's type.
    pub fn narrow(&self, machine: &mut dyn Machine, value: Register, loads: &mut Loads) {
        let output = self.formula.output;
        if self.lane == Lane::F64 && lane_of(output) == Lane::F32 {
            machine.unary(Unary::Convert { from: Lane::F64, to: Lane::F32 }, value, value);
        }
        if output == DType::Bf16 {
            round_to_upper_half(machine, value, loads.temporary(), loads.temporary());
        }
        match output {
            DType::F16 => machine.unary(Unary::SingleToHalf, value, value),
            _ if output.size() < 4 => machine.unary(Unary::Truncate(output.size()), value, value),
            _ => {}
        }
    }
}

/// Leaves in each lane the `bf16` nearest to its `f32`, ties to even.
fn round_to_upper_half(
    machine: &mut dyn Machine,
    value: Register,
    odd: Register,
    constant: Register,
) {
    let with = |machine: &mut dyn Machine, op, lane, to, bits: u32| {
        machine.constant(constant, splat(bits.into(), 4));
        machine.binary(op, lane, to, to, constant);
    };
    // A NaN is made quiet and loses its payload, so that rounding cannot carry out of it.
    with(machine, Binary::Multiply, Lane::F32, value, 1f32.to_bits());
    with(machine, Binary::Min, Lane::I32, value, 0x7fc0_0000);
    with(machine, Binary::Min, Lane::U32, value, 0xffc0_0000);

    machine.unary(Unary::ShiftRight(16), odd, value);
    with(machine, Binary::And, Lane::U32, odd, 1);
    with(machine, Binary::Add, Lane::U32, value, 0x7fff);
    machine.binary(Binary::Add, Lane::U32, value, value, odd);
    machine.unary(Unary::ShiftRight(16), value, value);
}
