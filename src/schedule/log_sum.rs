//! `log-sum-exp` as an ordinary matrix product of exponentials.
//!
//! Each input is copied into rows of the terms that are summed. A builtin shifts every row by its
//! maximum and exponentiates it, an ordinary nest multiplies the two, and another builtin takes the
//! logarithm. That one also notices underflow, and computes those cells again from the rows.

use std::cmp::Reverse;

use einsumc_ir::Semiring;
use einsumc_ir::loops::{
    Axis, ByteSpan, Contraction, Formula, Function, Input, OUTPUT, Place, Resume, aligned,
};
use einsumc_ir::tensor::{Block, Coefficient};

use super::builder::Builder;
use super::placed_op::PlacedOp;
use super::strip_mining::even_length;
use crate::error::Result;

/// What an axis is to a batched matrix product. Dense copies have their axes in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Batch,
    Row,
    Column,
    Term,
}

/// By operand, the roles that its dense copy has.
const ROLES: [[Role; 3]; 3] = [
    [Role::Batch, Role::Row, Role::Term],
    [Role::Batch, Role::Column, Role::Term],
    [Role::Batch, Role::Row, Role::Column],
];

impl Role {
    fn of(strides: [isize; 3]) -> Role {
        match strides {
            [_, _, 0] => Role::Term,
            [_, 0, _] => Role::Row,
            [0, _, _] => Role::Column,
            _ => Role::Batch,
        }
    }
}

/// Orders axes by role, and within each from the outermost in memory to the innermost.
fn dense_order(strides: [isize; 3]) -> impl Ord {
    let [first, second, output] = strides.map(isize::unsigned_abs);
    (Role::of(strides), Reverse((output, first, second)))
}

/// By role, the product of the extents.
#[derive(Clone, Copy)]
struct Sizes([usize; 4]);

impl Sizes {
    fn new(axes: &[Axis]) -> Sizes {
        let mut sizes = [1_usize; 4];
        axes.iter().for_each(|axis| sizes[Role::of(axis.strides) as usize] *= axis.extent);
        Sizes(sizes)
    }

    fn of(self, role: Role) -> usize {
        self.0[role as usize]
    }

    fn cells(self, operand: usize) -> usize {
        ROLES[operand].iter().map(|&role| self.of(role)).product()
    }

    /// The elements of each temporary: for each input its exponentials, shifts and logarithms, and
    /// then the sums and the old result.
    fn temporaries(self, resumes: bool) -> [usize; 8] {
        let [a, b, sums] = [0, 1, OUTPUT].map(|operand| self.cells(operand));
        let terms = self.of(Role::Term);
        [a, a / terms, a, b, b / terms, b, sums, if resumes { sums } else { 1 }]
    }

    /// The axes of the product of the dense copies.
    fn product(self) -> Vec<Axis> {
        let stride = |role, operand: usize| match ROLES[operand].iter().position(|&it| it == role) {
            Some(at) => ROLES[operand][at + 1..].iter().map(|&it| self.of(it) as isize).product(),
            None => 0,
        };
        let axis =
            |role| Axis { extent: self.of(role), strides: [0, 1, OUTPUT].map(|x| stride(role, x)) };
        let axes = [Role::Batch, Role::Row, Role::Column, Role::Term].map(axis);
        axes.into_iter().filter(|axis| axis.extent > 1).collect()
    }
}

impl Builder<'_> {
    /// Blocks whose temporaries fit. A batch is cut first, since that repeats no exponential, and
    /// otherwise a block stays close to a cube.
    pub fn log_sum_blocks(&self, placed: &PlacedOp) -> Vec<Block> {
        let most = self.temporary_budget().max(self.resources.grain.bordered_bytes);
        let mut block = placed.clone();
        block.axes.sort_by_key(|axis| dense_order(axis.strides));
        while !is_elementwise(&block.plain_axes(), &placed.resume) {
            let sizes = Sizes::new(&block.plain_axes());
            let resumes = placed.resume != Resume::Never
                || sizes.of(Role::Term) < Sizes::new(&placed.plain_axes()).of(Role::Term);
            let elements = sizes.temporaries(resumes).into_iter().fold(0, usize::saturating_add);
            let urgency = |role| match role {
                Role::Batch => usize::MAX,
                Role::Row | Role::Column => sizes.of(role),
                Role::Term => sizes.of(role) / 2,
            };
            let long = block.axes.iter().filter(|axis| axis.extent > 1);
            let cut = long.min_by_key(|axis| Reverse(urgency(Role::of(axis.strides))));
            let Some(&cut) = cut.filter(|_| elements > most / placed.formula.arithmetic.size())
            else {
                break;
            };
            block.set_extent(
                cut.label,
                even_length(placed.extent(cut.label), cut.extent.div_ceil(2)),
            );
        }
        let cut = block.axes.iter().filter(|axis| axis.extent < placed.extent(axis.label));
        cut.map(|axis| Block { label: axis.label, length: axis.extent }).collect()
    }

    /// Adds the steps that stand for one run.
    pub fn log_sum(&mut self, run: Contraction, places: [Place; 3], resume: Resume) -> Result<()> {
        let Contraction { mut axes, formula } = run;
        if is_elementwise(&axes, &resume) {
            // With nothing to reduce, the identity and the combination are those of `max-plus`.
            let formula = Formula { semiring: Semiring::MaxPlus, resumable: false, ..formula };
            return self.run(Contraction { axes, formula }, places, resume, Coefficient::ONE);
        }
        axes.sort_by_key(|axis| dense_order(axis.strides));
        let sizes = Sizes::new(&axes);
        let bytes =
            sizes.temporaries(resume != Resume::Never).map(|it| it * formula.arithmetic.size());
        self.with_temporary(bytes.into_iter().map(aligned).sum(), |builder, place| {
            let mut next = place.offset as usize;
            let spans = bytes.map(|bytes| {
                let start = next;
                next += aligned(bytes);
                ByteSpan { buffer: place.buffer, bytes: start..start + bytes }
            });
            builder.log_sum_in(&Contraction { axes, formula }, &places, resume, spans)
        })
    }

    fn log_sum_in(
        &mut self,
        Contraction { axes, formula }: &Contraction,
        places: &[Place; 3],
        resume: Resume,
        temporaries: [ByteSpan; 8],
    ) -> Result<()> {
        let sizes = Sizes::new(axes);
        let [_, rows, columns, terms] = sizes.0;
        let wide = Input::of(formula.arithmetic);
        for (input, spans) in temporaries.chunks_exact(3).enumerate() {
            let logarithms = start(&spans[2]);
            match formula.inputs.get(input) {
                Some(&read) => {
                    self.copy(read, copy_axes(axes, input), &places[input], &logarithms)?
                }
                // A missing input adds zero to each term.
                None => {
                    self.fill(&self.ordinary_formula(&[]), [(terms, 1)].into_iter(), logarithms)?
                }
            }
            self.builtin(Function::Exponentiate { terms }, spans)?;
        }

        let [a, shifts_a, logs_a, b, shifts_b, logs_b, sums, old] = temporaries;
        let product =
            Contraction { axes: sizes.product(), formula: self.ordinary_formula(&[wide; 2]) };
        self.run(product, [&a, &b, &sums].map(start), Resume::Never, Coefficient::ONE)?;

        let mut delivery = copy_axes(axes, OUTPUT);
        if resume != Resume::Never {
            self.copy(wide, delivery.clone(), &places[OUTPUT], &start(&old))?;
        }
        let spans = [sums, old, shifts_a, logs_a, shifts_b, logs_b];
        self.builtin(Function::Logarithm { rows, columns, terms, resume }, &spans)?;
        delivery.iter_mut().for_each(|axis| axis.strides.swap(0, OUTPUT));
        self.copy(wide, delivery, &start(&spans[0]), &places[OUTPUT])
    }

    fn copy(&mut self, input: Input, axes: Vec<Axis>, from: &Place, to: &Place) -> Result<()> {
        let copy = Contraction { axes, formula: self.ordinary_formula(&[input]) };
        self.run(
            copy,
            [from.clone(), Place::default(), to.clone()],
            Resume::Never,
            Coefficient::ONE,
        )
    }

    fn ordinary_formula(&self, inputs: &[Input]) -> Formula {
        Formula {
            inputs: inputs.into(),
            semiring: Semiring::SumProduct,
            ..self.temporary_formula()
        }
    }
}

fn is_elementwise(axes: &[Axis], resume: &Resume) -> bool {
    *resume == Resume::Never && !axes.iter().any(Axis::is_summed)
}

/// From an operand to its dense copy, given axes in [`dense_order`].
fn copy_axes(axes: &[Axis], operand: usize) -> Vec<Axis> {
    let mut copied: Vec<Axis> = axes.to_vec();
    copied.retain(|axis| ROLES[operand].contains(&Role::of(axis.strides)));
    let mut dense = 1;
    for axis in copied.iter_mut().rev() {
        axis.strides = [axis.strides[operand], 0, dense];
        dense *= axis.extent as isize;
    }
    copied
}

fn start(span: &ByteSpan) -> Place {
    Place::new(span.buffer, span.bytes.start as isize)
}
