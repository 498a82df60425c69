//! Random valid programs, with every feature of the tensor IR.

use std::ops::Range;

use crate::testing::EXACT_SEMIRINGS;
use einsumc_ir::loops::aligned;
use einsumc_ir::tensor::{
    Access, Block, Coefficient, Home, Index, Label, LabelInfo, Load, Op, Program, Region, Term,
    Update, Value, ValueId, casts_safely, verify,
};
use einsumc_ir::{DType, Kind, Semiring, kind_of, real_type};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Around the widths of vectors and tiles.
const EXTENTS: &[usize] = &[1, 2, 2, 3, 3, 4, 5, 7, 8, 9, 15, 16, 17, 25, 33, 64, 67, 130];

/// The interpreter is slow.
const MAX_TERMS: usize = 3000;
const MAX_ELEMENTS: usize = 20_000;

/// What the programs are made of, besides plain labels.
#[derive(Clone, Copy, Debug)]
pub struct Features {
    pub windows: bool,
    pub regions: bool,
}

pub fn program(seed: u64, features: Features) -> Program {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    loop {
        let program = Generator::generate(&mut random, features);
        if program.values.iter().all(|value| value.element_count() <= MAX_ELEMENTS) {
            return program;
        }
    }
}

struct Generator<'a> {
    random: &'a mut Xoshiro256PlusPlus,
    features: Features,
    program: Program,
    /// They may be used only as they are, inside the region or not.
    blocks: Vec<Block>,
}

impl Generator<'_> {
    fn generate(random: &mut Xoshiro256PlusPlus, features: Features) -> Program {
        let program = Program {
            arithmetic: DType::F32,
            semiring: Semiring::SumProduct,
            update: Update::Assign,
            labels: Vec::new(),
            values: Vec::new(),
            ops: Vec::new(),
            regions: Vec::new(),
        };
        let mut generator = Generator { random, features, program, blocks: Vec::new() };
        generator.choose_arithmetic();
        generator.choose_labels();
        let count = generator.pick(if features.regions { &[1, 2, 3, 4] } else { &[1, 1, 1, 2] });
        let region = generator.choose_region(count);
        (0..count).for_each(|number| generator.add_op(number, count, &region));
        if generator.program.update == Update::Assign && generator.one_in(2) {
            generator.add_results();
        }
        generator.try_rounding();
        generator.program
    }

    fn choose_arithmetic(&mut self) {
        use DType::*;
        let all: Vec<_> =
            DType::ALL.iter().copied().filter(|it| !matches!(it, F16 | Bf16)).collect();
        let arithmetic = if self.one_in(2) { self.pick(&[F32, F64]) } else { self.pick(&all) };
        let semiring = match kind_of(arithmetic) {
            kind if kind == Kind::Bool || self.one_in(2) => Semiring::SumProduct,
            Kind::Complex => self.pick(&[Semiring::SumProduct, Semiring::SumPlus]),
            _ => self.pick(&EXACT_SEMIRINGS),
        };
        if semiring == Semiring::SumProduct {
            self.program.update = self.pick(&[Update::Assign, Update::Scale, Update::ScaleAdd]);
        }
        (self.program.arithmetic, self.program.semiring) = (arithmetic, semiring);
    }

    fn choose_labels(&mut self) {
        let mut terms = 1;
        for name in ('i'..='o').take(self.random.random_range(2..=7)) {
            let fitting: Vec<_> =
                EXTENTS.iter().copied().filter(|it| it * terms <= MAX_TERMS).collect();
            let extent = if self.one_in(80) { 0 } else { self.pick(&fitting) };
            terms *= extent.max(1);
            self.program.labels.push(LabelInfo { name: name.into(), extent });
        }
    }

    fn choose_region(&mut self, op_count: usize) -> Range<usize> {
        for label in self.some_labels().into_iter().take(3) {
            let extent = self.program.extent(label);
            if self.features.regions && extent > 0 {
                let length = if self.one_in(2) { 1 } else { self.random.random_range(1..=extent) };
                self.blocks.push(Block { label, length });
            }
        }
        if self.blocks.is_empty() {
            return 0..0;
        }
        let start = self.random.random_range(0..op_count.div_ceil(2));
        let ops = start..self.random.random_range(op_count / 2..op_count) + 1;
        self.program.regions.push(Region { ops: ops.clone(), blocks: self.blocks.clone() });
        ops
    }

    fn add_op(&mut self, number: usize, count: usize, region: &Range<usize>) {
        let previous = self.program.ops.last().map(|op| op.result.clone());
        let mut inputs: Vec<_> = previous.map(|access| self.reread(access)).into_iter().collect();
        let opens_region = region.contains(&number) && number == region.start;
        if inputs.is_empty() || opens_region || !self.one_in(4) {
            let mut labels = self.some_labels();
            if opens_region {
                labels.retain(|&label| self.block(label).is_none());
                labels.extend(self.blocks.iter().map(|block| block.label));
            }
            inputs.push(self.input(&labels));
        }
        if inputs.len() == 1 && !self.one_in(4) {
            let labels = self.some_labels();
            inputs.insert(0, self.input(&labels));
        }
        let mut labels = self.some_labels();
        if self.one_in(6) {
            let indices = inputs.iter().flat_map(|it| it.indices.clone()).collect();
            labels = Access::new(ValueId(0), indices).distinct_labels().to_vec();
        }
        let home = match number + 1 == count {
            true => Home::Output { position: 0 },
            false => Home::Arena { offset: aligned(self.program.arena_bytes()) },
        };
        let holds_block = region.contains(&number) && number + 1 < region.end;
        let result = self.access(&labels, self.program.arithmetic, home, holds_block);
        self.push_op(Op::new(inputs, result));
    }

    /// Sometimes scales the op, and conjugates what it reads.
    fn push_op(&mut self, mut op: Op) {
        let Program { arithmetic, semiring, update, .. } = self.program;
        let number = self.pick(&[Complex64::new(-2.0, 0.0), Complex64::new(1.0, -1.0)]);
        let may_scale = (semiring, update) == (Semiring::SumProduct, Update::Assign);
        if may_scale && Coefficient(number).suits(arithmetic) && self.one_in(2) {
            op.coefficient = Coefficient(number);
        }
        op.inputs.iter_mut().filter(|_| self.one_in(4)).for_each(Access::conjugate);
        self.program.ops.push(op);
    }

    /// Adds to the output, and gives the program a second one, which may read the first.
    fn add_results(&mut self) {
        let (arithmetic, first) = (self.program.arithmetic, self.program.ops.last().unwrap());
        let first = first.result.clone();
        for _ in 0..self.pick(&[0, 1, 1, 2]) {
            let mut labels = self.some_labels();
            let blocks = if self.one_in(2) { self.blocks.clone() } else { Vec::new() };
            labels.retain(|&label| blocks.iter().all(|block| block.label != label));
            labels.extend(blocks.iter().map(|block| block.label));
            let op = Op::new([self.input(&labels)], first.clone());
            self.push_op(Op { accumulates: true, ..op });
            let end = self.program.ops.len();
            let region = (!blocks.is_empty()).then_some(Region { ops: end - 1..end, blocks });
            self.program.regions.extend(region);
        }
        let home = Home::Output { position: 1 };
        if kind_of(arithmetic) == Kind::Complex && first.is_permutation() {
            let shape = self.program.value(first.value).shape.clone();
            let value =
                self.program.add_value(Value::row_major(real_type(arithmetic), shape, home));
            let result = Access { value, ..first.clone() };
            return self
                .program
                .ops
                .push(Op::new([Access { load: Load::RealPart, ..first }], result));
        }
        let labels = self.some_labels();
        let result = self.access(&labels, arithmetic, home, false);
        let is_constant = self.program.semiring == Semiring::SumProduct && self.one_in(3);
        let input = (!is_constant).then_some(first);
        self.push_op(Op::new(input, result));
    }

    /// Gives the output a narrower type, if the last op allows one.
    fn try_rounding(&mut self) {
        let mut rounded = self.program.clone();
        let dtype = self.pick(&[DType::F16, DType::Bf16, DType::F32, DType::Complex64]);
        rounded.values.iter_mut().rfind(|value| value.is_output()).unwrap().dtype = dtype;
        if verify(&rounded).is_ok() {
            self.program = rounded;
        }
    }

    fn input(&mut self, labels: &[Label]) -> Access {
        let arithmetic = self.program.arithmetic;
        let safe: Vec<_> =
            DType::ALL.iter().copied().filter(|&it| casts_safely(it, arithmetic)).collect();
        let dtype = if self.one_in(4) { self.pick(&safe) } else { arithmetic };
        let values = self.program.values.iter();
        let position = values.filter(|value| matches!(value.home, Home::Input { .. })).count();
        let conjugate = kind_of(dtype) == Kind::Complex && self.one_in(3);
        self.access(labels, dtype, Home::Input { position, conjugate }, false)
    }

    /// Reads an intermediate as it was written, or through a padded window.
    fn reread(&mut self, mut access: Access) -> Access {
        for index in &mut access.indices {
            let Some(first) = index.terms.first().map(|term| term.label) else { continue };
            if self.features.windows && self.block(first).is_none() && self.one_in(5) {
                *index = Index { padded: true, ..self.affine_index(first) };
            }
        }
        access
    }

    /// An access to a new value, whose shape is made to suit it.
    fn access(&mut self, labels: &[Label], dtype: DType, home: Home, holds_block: bool) -> Access {
        let mut axes = Vec::new();
        for &label in labels {
            let copies = if self.one_in(12) { 2 } else { 1 };
            axes.extend((0..copies).map(|_| self.axis(label, holds_block)));
        }
        if self.one_in(8) {
            let position = self.random.random_range(-1..4);
            let padded = !(0..3).contains(&position);
            axes.push((Index { padded, ..Index::fixed(position as isize) }, 3));
        }
        let (indices, shape): (_, Vec<_>) = axes.into_iter().unzip();
        let strides = self.strides(&shape, home);
        let value = Value { dtype, shape, strides, home, name: None };
        Access::new(self.program.add_value(value), indices)
    }

    fn axis(&mut self, label: Label, holds_block: bool) -> (Index, usize) {
        let extent = self.program.extent(label);
        if let Some(block) = self.block(label) {
            return (Index::plain(label), if holds_block { block.length } else { extent });
        }
        if !self.features.windows || self.one_in(2) {
            return (Index::plain(label), extent);
        }
        let mut index = self.affine_index(label);
        let reach =
            |term: &Term| term.coefficient * self.program.extent(term.label).saturating_sub(1);
        let span = 1 + index.terms.iter().map(reach).sum::<usize>();
        index.padded = !self.one_in(3);
        if index.padded {
            let shortest = if self.one_in(4) { 0 } else { span.saturating_sub(4) };
            return (index, self.random.random_range(shortest..=span));
        }
        index.offset = index.offset.max(0);
        let length = span + index.offset as usize;
        (index, length)
    }

    fn affine_index(&mut self, label: Label) -> Index {
        let mut labels = self.some_labels();
        labels.retain(|&other| self.block(other).is_none());
        labels.truncate(1);
        labels.insert(0, label);
        let term = |label| Term { coefficient: self.pick(&[1, 1, 1, 2, 2, 3, 7]), label };
        let terms = labels.into_iter().map(term).collect();
        Index { terms, offset: self.pick(&[-9, -3, -2, -1, -1, 0, 0, 1, 2]), padded: false }
    }

    /// Permuted, and outside the arena also reversed, gapped or broadcast.
    fn strides(&mut self, shape: &[usize], home: Home) -> Vec<isize> {
        let is_odd = !matches!(home, Home::Arena { .. }) && self.one_in(3);
        let (mut strides, mut next) = (vec![0; shape.len()], 1);
        for axis in self.shuffled((0..shape.len()).collect()) {
            if is_odd && matches!(home, Home::Input { .. }) && self.one_in(5) {
                continue;
            }
            if is_odd && self.one_in(3) {
                next += self.pick(&[1, 2, 5]);
            }
            strides[axis] = if is_odd && self.one_in(3) { -next } else { next };
            next *= shape[axis].max(1) as isize;
        }
        strides
    }

    fn block(&self, label: Label) -> Option<Block> {
        self.blocks.iter().copied().find(|block| block.label == label)
    }

    fn some_labels(&mut self) -> Vec<Label> {
        let all = 0..self.program.labels.len() as u32;
        let some = all.filter(|_| self.random.random_bool(0.55)).map(Label).collect();
        self.shuffled(some)
    }

    fn shuffled<T>(&mut self, mut items: Vec<T>) -> Vec<T> {
        for last in 1..items.len() {
            items.swap(last, self.random.random_range(0..=last));
        }
        items
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.random.random_range(0..items.len())]
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.random.random_ratio(1, count)
    }
}
