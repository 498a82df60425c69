//! A formula's arithmetic, for every element type and semiring, in terms of the machine's.

use std::mem::offset_of;

use einsumc_ir::loops::{Formula, Group};
use einsumc_ir::tensor::Update;
use einsumc_ir::{Combination, DType, Kind, Reduction, combination_of, kind_of, reduction_of};

use super::convert::lane_of;
use super::loads::Loads;
use crate::codegen::abi::Frame;
use crate::codegen::lanes::Lanes;
use crate::codegen::machine::{Address, Binary, FRAME, Lane, Machine, Register, Unary, splat};

pub(super) struct Algebra<'a> {
    pub formula: &'a Formula,
    pub lane: Lane,
    pub kind: Kind,
    parts: usize,
    element_bytes: usize,
}

impl<'a> Algebra<'a> {
    pub fn new(formula: &'a Formula) -> Algebra<'a> {
        Algebra {
            formula,
            lane: lane_of(formula.arithmetic),
            kind: kind_of(formula.arithmetic),
            parts: formula.parts(),
            element_bytes: formula.register_dtype().size(),
        }
    }

    /// The size of an element in a register.
    pub fn element_bytes(&self) -> usize {
        self.element_bytes
    }

    pub fn parts(&self) -> usize {
        self.parts
    }

    /// Whether what is loaded can be stored as it is.
    pub fn is_plain_copy(&self) -> bool {
        let formula = self.formula;
        matches!(formula.inputs[..], [input] if !input.conjugate)
            && formula.output == formula.register_dtype()
            && formula.update == Update::Assign
            && !formula.resumable
    }

    pub fn identity(&self, machine: &mut dyn Machine, to: Register) {
        let bits = 8 * self.formula.arithmetic.size() as u32;
        let value = match reduction_of(self.formula.semiring) {
            Reduction::Sum => 0,
            Reduction::Max | Reduction::LogSum => match (self.lane, self.kind) {
                (Lane::F32, _) => f32::NEG_INFINITY.to_bits().into(),
                (Lane::F64, _) => f64::NEG_INFINITY.to_bits(),
                (_, Kind::Signed) => u64::MAX << (bits - 1),
                _ => 0,
            },
            Reduction::Min => match (self.lane, self.kind) {
                (Lane::F32, _) => f32::INFINITY.to_bits().into(),
                (Lane::F64, _) => f64::INFINITY.to_bits(),
                (_, Kind::Signed) => u64::MAX >> (65 - bits),
                _ => u64::MAX >> (64 - bits),
            },
        };
        machine.constant(to, splat(value, self.lane.bytes()));
    }

    /// `sum = sum ⊕ term`
    pub fn reduce(&self, machine: &mut dyn Machine, sum: Register, term: Register) {
        machine.binary(self.reduction(), self.lane, sum, sum, term);
    }

    /// Whether a term is the same as the identity with that term added. In a float sum it is not,
    /// because `0 + -0` is 0.
    pub fn may_start_from_a_term(&self) -> bool {
        !self.lane.is_float() || self.reduction() != Binary::Add
    }

    /// Whether two terms at once cost less than one after the other: they share a test for NaN.
    pub fn takes_two_terms(&self) -> bool {
        self.formula.inputs.len() == 2
            && self.lane.is_float()
            && matches!(self.reduction(), Binary::Max | Binary::Min)
    }

    /// `sum = sum ⊕ (a ⊗ b)`, for the inputs of one term or of two.
    pub fn accumulate(
        &self,
        machine: &mut dyn Machine,
        sum: Register,
        inputs: &[Register],
        loads: &mut Loads,
    ) {
        match *inputs {
            [a] => self.reduce(machine, sum, a),
            [a, b, c, d] => {
                let (first, second) = (loads.temporary(), loads.temporary());
                self.term(machine, first, &[a, b], loads);
                self.term(machine, second, &[c, d], loads);
                machine.reduce_two(self.reduction(), self.lane, sum, first, second);
            }
            [a, b] if self.formula.terms_in_group() > 1 => {
                let is_signed = self.formula.inputs[0].group == Some(Group::I8x4);
                let [a, b] = if is_signed { [b, a] } else { [a, b] };
                machine.multiply_add_groups(self.formula.terms_in_group(), sum, a, b);
            }
            [a, b] if (self.reduction(), self.combination()) == (Binary::Add, Binary::Multiply) => {
                machine.multiply_add(self.lane, sum, a, b);
            }
            _ => {
                let term = loads.temporary();
                self.term(machine, term, inputs, loads);
                self.reduce(machine, sum, term);
            }
        }
    }

    /// `to = a ⊗ b`
    pub fn term(
        &self,
        machine: &mut dyn Machine,
        to: Register,
        inputs: &[Register],
        loads: &mut Loads,
    ) {
        let [a, b] = match *inputs {
            [] => return self.identity(machine, to),
            [a] => return machine.unary(Unary::Copy, to, a),
            [a, b, ..] => [a, b],
        };
        if self.formula.terms_in_group() > 1 {
            self.identity(machine, to);
            return self.accumulate(machine, to, inputs, loads);
        }
        let conjugates = self.conjugates();
        if self.kind == Kind::Complex && self.parts() == 1 && conjugates[0] != conjugates[1] {
            // The sum as a whole is conjugated later if the first input is.
            self.sign_mask(machine, to, [false, true]);
            machine.binary(Binary::Xor, self.lane, to, to, b);
            return machine.binary(Binary::Add, self.lane, to, to, a);
        }
        machine.binary(self.combination(), self.lane, to, a, b);
        if !self.lane.is_float() && matches!(self.reduction(), Binary::Max | Binary::Min) {
            self.wrap(machine, to);
            self.absorb(machine, to, [a, b], loads);
        }
    }

    /// Wraps a narrow integer, which has to happen before it is compared.
    fn wrap(&self, machine: &mut dyn Machine, value: Register) {
        let spare_bits = 8 * (self.lane.bytes() - self.formula.arithmetic.size()) as u8;
        if spare_bits != 0 {
            let back = match self.kind {
                Kind::Signed => Unary::ShiftRightSigned(spare_bits),
                _ => Unary::ShiftRight(spare_bits),
            };
            machine.unary(Unary::ShiftLeft(spare_bits), value, value);
            machine.unary(back, value, value);
        }
    }

    /// Replaces `term` by the identity in the lanes where an absorbing input holds the identity.
    fn absorb(
        &self,
        machine: &mut dyn Machine,
        term: Register,
        inputs: [Register; 2],
        loads: &mut Loads,
    ) {
        if !self.formula.inputs.iter().any(|input| input.absorbing) {
            return;
        }
        let (change, absorbed) = (loads.temporary(), loads.temporary());
        for (input, value) in self.formula.inputs.iter().zip(inputs) {
            if input.absorbing {
                self.identity(machine, change);
                machine.binary(Binary::Equal, self.lane, absorbed, value, change);
                machine.binary(Binary::Xor, self.lane, change, change, term);
                machine.binary(Binary::And, self.lane, change, change, absorbed);
                machine.binary(Binary::Xor, self.lane, term, term, change);
            }
        }
    }

    /// Turns a complex cell's accumulators into its value, conjugating on the way.
    ///
    /// With `x = re(a) * b` and `y = im(a) * b`, the product is `x + i y`, and `x - i y` is the
    /// product with `a` conjugated. Every sign changes before the addition, so that even the sign
    /// of a zero does not depend on which input is `a`.
    pub fn join_parts(
        &self,
        machine: &mut dyn Machine,
        x: Register,
        split: usize,
        loads: &mut Loads,
    ) {
        if self.kind != Kind::Complex {
            return;
        }
        let (conjugates, sign) = (self.conjugates(), loads.temporary());
        let whole = if self.parts() == 2 { 1 - split } else { 0 };
        if conjugates[whole] {
            self.sign_mask(machine, sign, [false, true]);
            machine.binary(Binary::Xor, self.lane, x, x, sign);
        }
        if self.parts() == 2 {
            let y = Register(x.0 + 1);
            machine.unary(Unary::Pairs { lane: self.lane, picks: [1, 0] }, y, y);
            self.sign_mask(machine, sign, [conjugates[0] == conjugates[1], conjugates[split]]);
            machine.binary(Binary::Xor, self.lane, y, y, sign);
            machine.binary(Binary::Add, self.lane, x, x, y);
        }
    }

    pub fn scale_by_alpha(&self, machine: &mut dyn Machine, value: Register, loads: &mut Loads) {
        self.scale(machine, value, offset_of!(Frame, alpha), loads);
    }

    pub fn scale_by_beta(&self, machine: &mut dyn Machine, value: Register, loads: &mut Loads) {
        self.scale(machine, value, offset_of!(Frame, beta), loads);
    }

    fn scale(&self, machine: &mut dyn Machine, value: Register, field: usize, loads: &mut Loads) {
        let address = Address::new(FRAME, field as isize);
        let (dtype, factor) = (self.formula.arithmetic, loads.temporary());
        if self.kind != Kind::Complex {
            let lanes = Lanes::broadcast(dtype.size(), machine.vector_bytes() / self.lane.bytes());
            let multiply = if dtype == DType::Bool { Binary::And } else { Binary::Multiply };
            self.load(machine, factor, address, &lanes, dtype, loads);
            return machine.binary(multiply, self.lane, value, value, factor);
        }
        let turned = loads.temporary();
        machine.unary(Unary::Pairs { lane: self.lane, picks: [1, 0] }, turned, value);
        self.sign_mask(machine, factor, [true, false]);
        machine.binary(Binary::Xor, self.lane, turned, turned, factor);
        self.broadcast_part(machine, factor, address, 0);
        machine.binary(Binary::Multiply, self.lane, value, value, factor);
        self.broadcast_part(machine, factor, address, 1);
        machine.multiply_add(self.lane, value, turned, factor);
    }

    /// Fills a register with the real (0) or imaginary (1) part of the number at `address`.
    pub fn broadcast_part(
        &self,
        machine: &mut dyn Machine,
        to: Register,
        address: Address,
        part: u8,
    ) {
        let size = self.lane.bytes();
        let lanes = Lanes::broadcast(size, machine.vector_bytes() / size);
        machine.load(to, address.plus(isize::from(part) * size as isize), &lanes, &mut || to);
    }

    /// The sign bits of the real parts, the imaginary parts, both or neither.
    fn sign_mask(&self, machine: &mut dyn Machine, to: Register, parts: [bool; 2]) {
        let [real, imaginary] = parts.map(u128::from);
        let bits = match self.lane {
            Lane::F32 => splat((real << 31 | imaginary << 63) as u64, 8),
            _ => real << 63 | imaginary << 127,
        };
        machine.constant(to, bits);
    }

    fn conjugates(&self) -> [bool; 2] {
        [0, 1].map(|input| self.formula.inputs.get(input).is_some_and(|input| input.conjugate))
    }

    fn reduction(&self) -> Binary {
        match reduction_of(self.formula.semiring) {
            Reduction::Sum if self.kind == Kind::Bool => Binary::Or,
            Reduction::Sum => Binary::Add,
            Reduction::Max => Binary::Max,
            Reduction::Min => Binary::Min,
            Reduction::LogSum => unreachable!("a verified schedule has no such nest"),
        }
    }

    fn combination(&self) -> Binary {
        match combination_of(self.formula.semiring) {
            Combination::Product if self.kind == Kind::Bool => Binary::And,
            Combination::Product => Binary::Multiply,
            Combination::Sum => Binary::Add,
        }
    }
}
