//! A whole program as steps: which nest runs where, how often, and on how many threads.

mod builtin;
mod nests;
mod print;
mod verify;

use std::ops::Range;

pub use self::builtin::{Builtin, ByteSpan, Function};
pub use self::nests::Nests;
use crate::tensor::{ARENA_ALIGNMENT, Coefficient};

/// No step is inside more counters: 64 for a region's blocks, and as many within an op.
pub const MAX_COUNTERS: usize = 128;

/// What each byte of a `u32` is worth. A product with these joins bytes into a group.
pub static BYTE_WEIGHTS: [u32; 4] = [1, 1 << 8, 1 << 16, 1 << 24];

/// Everything that one run of a program does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// By position, the bytes that each input and output spans, counted from its element zero.
    pub inputs: Vec<Range<isize>>,
    pub outputs: Vec<Range<isize>>,
    pub arena_bytes: usize,
    /// The size of each worker's own [`Buffer::Private`].
    pub private_bytes: usize,
    /// The most workers that any step uses.
    pub workers: usize,
    /// All different.
    pub nests: Nests,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Run(Run),
    Builtin(Builtin),
    Repeat(Repeat),
    Parallel(Parallel),
    /// Marks the end of one block of a region, for progress reports.
    CountSlice,
}

/// Every task of one nest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    /// An index into [`Schedule::nests`].
    pub nest: usize,
    /// Where each operand's first element is. Inputs that the formula lacks are ignored.
    pub places: [Place; 3],
    pub resume: Resume,
    /// The `alpha` of a formula that scales, if it is a constant and not the caller's.
    pub alpha: Option<Box<Constant>>,
    /// The threads that share the tasks; 1 inside a [`Parallel`].
    pub workers: usize,
}

/// A coefficient, and the same as one element of the arithmetic type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Constant {
    pub number: Coefficient,
    pub bytes: [u8; 16],
}

/// A body, for each position of a box of counters, the last counter fastest.
///
/// Counters are numbered from the outermost repeat inwards.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repeat {
    pub counts: Vec<usize>,
    pub body: Vec<Step>,
}

/// Repeats whose iterations may all run at once, since no two of them write the same cell of a
/// shared buffer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parallel {
    pub workers: usize,
    pub repeats: Vec<Repeat>,
}

/// An address: `buffer + offset + sum(counter * bytes)`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub buffer: Buffer,
    /// In bytes.
    pub offset: isize,
    pub advances: Vec<Advance>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advance {
    pub counter: usize,
    pub bytes: isize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Buffer {
    Input(usize),
    Output(usize),
    /// One `bool` that is true: the input of an op that has none.
    One,
    /// [`BYTE_WEIGHTS`].
    ByteWeights,
    /// Intermediates and temporaries that all workers see.
    #[default]
    Arena,
    /// Those of one iteration of a [`Parallel`].
    Private,
}

/// When a run reduces into what its output holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Resume {
    Never,
    Always,
    /// Unless all of these counters are zero.
    AfterFirst(Vec<usize>),
}

impl Schedule {
    /// The scratch memory that each worker needs for the nests.
    pub fn scratch_bytes(&self) -> usize {
        (0..self.nests.count()).map(|nest| self.nests.scratch_bytes(nest)).max().unwrap_or(0)
    }

    /// All the memory that a run needs besides its operands and result.
    pub fn working_bytes(&self) -> usize {
        let each_worker = aligned(self.private_bytes).saturating_add(aligned(self.scratch_bytes()));
        aligned(self.arena_bytes).saturating_add(each_worker.saturating_mul(self.workers))
    }

    /// The cost model's estimate for one thread.
    pub fn cycles(&self) -> u64 {
        cycles(&self.steps, &self.nests)
    }

    /// The same by nest, each with all its runs.
    pub fn cycles_by_nest(&self) -> Vec<u64> {
        let mut cycles = vec![0_u64; self.nests.count()];
        let mut pending = vec![(&self.steps, 1_u64)];
        while let Some((steps, times)) = pending.pop() {
            for step in steps {
                let repeats = match step {
                    Step::Repeat(repeat) => std::slice::from_ref(repeat),
                    Step::Parallel(parallel) => &parallel.repeats,
                    _ => &[],
                };
                let bodies = repeats
                    .iter()
                    .map(|it| (&it.body, times.saturating_mul(it.iterations() as u64)));
                pending.extend(bodies);
                if let Step::Run(Run { nest, .. }) = *step {
                    let all = self.nests.cycles(nest).saturating_mul(times);
                    cycles[nest] = cycles[nest].saturating_add(all);
                }
            }
        }
        cycles
    }

    /// How many of those cycles tiled nests would save. `None` if the nests are tiled.
    pub fn avoidable_cycles(&self) -> Option<u64> {
        let Nests::Generic(nests) = &self.nests else { return None };
        Some(total(&self.steps, &|step| match step {
            Step::Run(run) => nests[run.nest].1.avoidable_cycles,
            _ => 0,
        }))
    }

    /// How often a run passes a [`Step::CountSlice`].
    pub fn slice_count(&self) -> u64 {
        total(&self.steps, &|step| u64::from(matches!(step, Step::CountSlice)))
    }
}

/// Every buffer, and every temporary within one, starts on a cache line.
#[inline]
pub fn aligned(bytes: usize) -> usize {
    bytes.checked_next_multiple_of(ARENA_ALIGNMENT).unwrap_or(usize::MAX)
}

/// The cost model's estimate for some steps on one thread.
pub fn cycles(steps: &[Step], nests: &Nests) -> u64 {
    total(steps, &|step| match step {
        Step::Run(run) => nests.cycles(run.nest),
        Step::Builtin(builtin) => builtin.cycles(),
        _ => 0,
    })
}

/// The sum of `weight` over every execution of a step without a body.
fn total(steps: &[Step], weight: &dyn Fn(&Step) -> u64) -> u64 {
    let repeated =
        |repeat: &Repeat| total(&repeat.body, weight).saturating_mul(repeat.iterations() as u64);
    let of_step = |step: &Step| match step {
        Step::Repeat(repeat) => repeated(repeat),
        Step::Parallel(parallel) => {
            parallel.repeats.iter().map(repeated).fold(0, u64::saturating_add)
        }
        Step::Run(_) | Step::Builtin(_) | Step::CountSlice => weight(step),
    };
    steps.iter().map(of_step).fold(0, u64::saturating_add)
}

impl Repeat {
    pub fn iterations(&self) -> usize {
        self.counts.iter().copied().fold(1, usize::saturating_mul)
    }
}

impl Parallel {
    pub fn task_count(&self) -> usize {
        self.repeats.iter().map(Repeat::iterations).fold(0, usize::saturating_add)
    }
}

impl Buffer {
    pub fn is_writable(self) -> bool {
        matches!(self, Buffer::Output(_) | Buffer::Arena | Buffer::Private)
    }
}

impl Place {
    pub fn new(buffer: Buffer, offset: isize) -> Place {
        Place { buffer, offset, advances: Vec::new() }
    }

    /// This place, some bytes further on. Like all arithmetic on places it wraps: a place may lie
    /// anywhere until a run uses it, and then the verifier checks it.
    pub fn shifted(&self, bytes: isize) -> Place {
        Place { offset: self.offset.wrapping_add(bytes), ..self.clone() }
    }

    /// The offset into the buffer at the given values of the counters.
    #[inline]
    pub fn offset_at(&self, counters: &[usize]) -> isize {
        self.advances.iter().fold(self.offset, |offset, advance| {
            offset.wrapping_add(advance.bytes.wrapping_mul(counters[advance.counter] as isize))
        })
    }
}

impl Resume {
    #[inline]
    pub fn applies_at(&self, counters: &[usize]) -> bool {
        match self {
            Resume::Never => false,
            Resume::Always => true,
            Resume::AfterFirst(watched) => watched.iter().any(|&counter| counters[counter] != 0),
        }
    }
}
