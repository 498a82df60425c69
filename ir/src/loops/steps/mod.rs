//! A whole program as steps: which nest runs where, how often, and on how many threads.

mod print;
mod verify;

use std::ops::Range;

use super::Nest;

/// No step is inside more counters: 64 for a region's blocks, and as many within an op.
pub const MAX_COUNTERS: usize = 128;

/// Everything that one run of a program does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// By position, the bytes that each input spans, counted from its element zero.
    pub inputs: Vec<Range<isize>>,
    pub output: Range<isize>,
    pub arena_bytes: usize,
    /// The size of each worker's own [`Buffer::Private`].
    pub private_bytes: usize,
    /// The most workers that any step uses.
    pub workers: usize,
    /// All different.
    pub nests: Vec<Nest>,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Run(Run),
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
    /// The threads that share the tasks; 1 inside a [`Parallel`].
    pub workers: usize,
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
    Output,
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
        self.nests.iter().map(|nest| nest.scratch_bytes).max().unwrap_or(0)
    }

    /// The cost model's estimate for one thread.
    pub fn cycles(&self) -> u64 {
        cycles(&self.steps, &self.nests)
    }

    /// How often a run passes a [`Step::CountSlice`].
    pub fn slice_count(&self) -> u64 {
        total(&self.steps, &|step| u64::from(matches!(step, Step::CountSlice)))
    }
}

/// The cost model's estimate for some steps on one thread.
pub fn cycles(steps: &[Step], nests: &[Nest]) -> u64 {
    total(steps, &|step| match step {
        Step::Run(run) => nests[run.nest].cycles,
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
        Step::Run(_) | Step::CountSlice => weight(step),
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
