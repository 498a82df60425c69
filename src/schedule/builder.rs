//! Collects steps, the nests that they run and the memory that they use.

use std::mem;

use einsumc_ir::Semiring;
use einsumc_ir::loops::{
    self, Axis, Buffer, Builtin, ByteSpan, Constant, Contraction, Formula, Function, Nests,
    Parallel, Place, Repeat, Resume, Run, Schedule, Step, aligned,
};
use einsumc_ir::tensor::{Coefficient, Program, Update, Value};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::thresholds::{GRAIN, Grain, MAX_EXTRA_STEPS, MAX_TEMPORARY_BYTES};
use crate::error::{Error, ErrorKind, Result};
use crate::generic::{self, COMPILE_CYCLES};
use crate::target::Target;
use crate::tiling::{self, Setting};

/// Whose code a schedule's nests run. It changes no bit of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tier {
    /// Kernels that all shapes share. A nest that would lose too much by that is refused.
    Generic,
    Specialised,
}

/// What a schedule may use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resources {
    pub target: Target,
    pub tier: Tier,
    pub grain: Grain,
    pub threads: usize,
    /// Whether threads may take a block each, which needs a copy of its temporaries for each.
    pub parallel_repeats: bool,
    /// What a memory limit allows for one temporary.
    pub temporary_bytes: usize,
}

impl Resources {
    /// With no limit on memory.
    pub fn new(target: Target, threads: usize) -> Resources {
        let temporary_bytes = usize::MAX;
        Resources {
            target,
            tier: Tier::Specialised,
            grain: GRAIN,
            threads,
            parallel_repeats: true,
            temporary_bytes,
        }
    }
}

pub(super) struct Builder<'a> {
    pub program: &'a Program,
    pub resources: Resources,
    /// How far each counter around the next step counts.
    pub counts: Vec<usize>,
    pub in_parallel: bool,
    /// The body of the innermost repeat so far.
    steps: Vec<Step>,
    steps_left: usize,
    nests: Nests,
    /// By input: see [`inputs_alike`].
    inputs_alike: Vec<usize>,
    known_nests: FxHashMap<(Contraction, Setting), usize>,
    workers: usize,
    arena: Stack,
    private: Stack,
}

/// Temporaries nest, so a stack holds them.
#[derive(Default)]
struct Stack {
    top: usize,
    peak: usize,
}

impl Builder<'_> {
    pub fn build(program: &Program, resources: Resources) -> Result<Schedule> {
        let intermediates = aligned(program.arena_bytes());
        let mut builder = Builder {
            program,
            resources,
            counts: Vec::new(),
            in_parallel: false,
            steps: Vec::new(),
            steps_left: MAX_EXTRA_STEPS + 64 * program.ops.len(),
            nests: match resources.tier {
                Tier::Generic => Nests::Generic(Vec::new()),
                Tier::Specialised => Nests::Tiled(Vec::new()),
            },
            inputs_alike: inputs_alike(program),
            known_nests: FxHashMap::default(),
            workers: 1,
            arena: Stack { top: intermediates, peak: intermediates },
            private: Stack::default(),
        };
        builder.all_ops()?;
        let schedule = builder.finish();
        // Generated code is only as safe as this proof, so release builds make it too.
        let fault = |fault| Error::new(ErrorKind::Internal, format!("invalid loop IR: {fault}"));
        schedule.verify().map_err(fault)?;
        Ok(schedule)
    }

    fn finish(self) -> Schedule {
        Schedule {
            inputs: self.program.inputs().map(Value::byte_span).collect(),
            outputs: self.program.outputs().map(Value::byte_span).collect(),
            arena_bytes: self.arena.peak,
            private_bytes: self.private.peak,
            workers: self.workers,
            nests: self.nests,
            steps: self.steps,
        }
    }

    /// Adds a run of a contraction, scheduling it if it is new. A formula that scales takes the
    /// coefficient, unless that is 1 and so leaves `alpha` to the caller.
    pub fn run(
        &mut self,
        contraction: Contraction,
        places: [Place; 3],
        resume: Resume,
        coefficient: Coefficient,
    ) -> Result<()> {
        if contraction.formula.semiring == Semiring::LogSumExp {
            return self.log_sum(contraction, places, resume);
        }
        let alpha = (!coefficient.is_one()).then(|| {
            let bytes = coefficient.to_bytes(contraction.formula.arithmetic);
            Box::new(Constant { number: coefficient, bytes })
        });
        let pieces = places.each_ref().map(|place| {
            let counts = place.advances.iter().map(|advance| self.counts[advance.counter]);
            let alike = match place.buffer {
                Buffer::Input(position) if self.counts.is_empty() => self.inputs_alike[position],
                _ => 1,
            };
            counts.fold(alike, usize::saturating_mul)
        });
        let key = (contraction, Setting { threads: self.threads(), pieces });
        let nest = match self.known_nests.get(&key) {
            Some(&known) => known,
            None => {
                let nest = self.add_nest(&key.0, key.1)?;
                *self.known_nests.entry(key).or_insert(nest)
            }
        };
        let workers = self.enlist(self.nests.task_count(nest), self.nests.cycles(nest));
        self.push(Step::Run(Run { nest, places, resume, alpha, workers }))
    }

    /// Returns its number.
    fn add_nest(&mut self, contraction: &Contraction, setting: Setting) -> Result<usize> {
        let (target, Contraction { axes, formula }) = (&self.resources.target, contraction);
        match &mut self.nests {
            Nests::Tiled(nests) => nests.push(tiling::schedule(contraction, target, setting)),
            Nests::Generic(nests) => {
                let refusal = || Error::new(ErrorKind::Limit, "a nest is too long to be generic");
                let nest = generic::schedule(axes, formula, target, COMPILE_CYCLES);
                nests.push((contraction.clone(), nest.ok_or_else(refusal)?));
            }
        }
        Ok(self.nests.count() - 1)
    }

    /// Adds a builtin on some elements of the arithmetic type, unless a span is empty.
    pub fn builtin(&mut self, function: Function, spans: &[ByteSpan]) -> Result<()> {
        if spans.iter().any(|span| span.bytes.is_empty()) {
            return Ok(());
        }
        let mut builtin = Builtin {
            function,
            dtype: self.program.arithmetic,
            spans: spans.iter().cloned().collect(),
            workers: 1,
        };
        builtin.workers = self.enlist(usize::MAX, builtin.cycles());
        self.push(Step::Builtin(builtin))
    }

    /// Adds a run that gives a box of cells the identity, by the update of `formula`.
    pub fn fill(
        &mut self,
        formula: &Formula,
        extents_and_strides: impl Iterator<Item = (usize, isize)>,
        place: Place,
    ) -> Result<()> {
        let long = extents_and_strides.filter(|&(extent, _)| extent > 1);
        let axes = long.map(|(extent, stride)| Axis { extent, strides: [0, 0, stride] }).collect();
        let formula = Formula { inputs: SmallVec::new(), resumable: false, ..formula.clone() };
        let places = [Place::default(), Place::default(), place];
        self.run(Contraction { axes, formula }, places, Resume::Never, Coefficient::ONE)
    }

    /// The formula that assigns to a temporary, less its inputs.
    pub fn temporary_formula(&self) -> Formula {
        Formula {
            inputs: SmallVec::new(),
            output: self.program.arithmetic,
            arithmetic: self.program.arithmetic,
            semiring: self.program.semiring,
            update: Update::Assign,
            resumable: false,
        }
    }

    pub fn push(&mut self, step: Step) -> Result<()> {
        self.spend_steps(1)?;
        self.steps.push(step);
        Ok(())
    }

    /// Refuses a schedule whose size would be out of all proportion to its program.
    pub fn spend_steps(&mut self, count: usize) -> Result<()> {
        let message = "the windows or blocks have too many different edges to schedule";
        let left = self.steps_left.checked_sub(count);
        self.steps_left = left.ok_or_else(|| Error::new(ErrorKind::Limit, message))?;
        Ok(())
    }

    /// Makes a repeat of the steps that `body` adds.
    pub fn repeat(
        &mut self,
        counts: Vec<usize>,
        body: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Repeat> {
        let outer_steps = mem::take(&mut self.steps);
        self.counts.extend(&counts);
        body(self)?;
        self.counts.truncate(self.counts.len() - counts.len());
        Ok(Repeat { counts, body: mem::replace(&mut self.steps, outer_steps) })
    }

    pub fn push_in_order(&mut self, repeat: Repeat) -> Result<()> {
        if repeat.counts.is_empty() {
            self.steps.extend(repeat.body);
            return Ok(());
        }
        self.push(Step::Repeat(repeat))
    }

    pub fn push_parallel(&mut self, repeats: Vec<Repeat>) -> Result<()> {
        let cycles = repeats.iter().fold(0, |cycles: u64, repeat| {
            let once = loops::cycles(&repeat.body, &self.nests);
            cycles.saturating_add(once.saturating_mul(repeat.iterations() as u64))
        });
        let mut parallel = Parallel { workers: 1, repeats };
        parallel.workers = self.enlist(parallel.task_count(), cycles);
        self.push(Step::Parallel(parallel))
    }

    /// The number of workers that pay for themselves on some tasks.
    fn enlist(&mut self, tasks: usize, cycles: u64) -> usize {
        let affordable =
            usize::try_from(cycles / self.resources.grain.worker_cycles).unwrap_or(usize::MAX);
        let workers = self.threads().min(tasks).min(affordable).max(1);
        self.workers = self.workers.max(workers);
        workers
    }

    /// The threads that the next step may use.
    pub fn threads(&self) -> usize {
        if self.in_parallel { 1 } else { self.resources.threads }
    }

    /// The most that one temporary should take.
    pub fn temporary_budget(&self) -> usize {
        self.resources.temporary_bytes.min(MAX_TEMPORARY_BYTES)
    }

    /// Lends memory to the steps that `body` adds.
    pub fn with_temporary(
        &mut self,
        bytes: usize,
        body: impl FnOnce(&mut Self, Place) -> Result<()>,
    ) -> Result<()> {
        let buffer = if self.in_parallel { Buffer::Private } else { Buffer::Arena };
        let stack = self.stack();
        let offset = stack.top;
        stack.top = offset.saturating_add(aligned(bytes));
        stack.peak = stack.peak.max(stack.top);
        body(self, Place::new(buffer, offset as isize))?;
        self.stack().top = offset;
        Ok(())
    }

    fn stack(&mut self) -> &mut Stack {
        if self.in_parallel { &mut self.private } else { &mut self.arena }
    }
}

/// For each input, about how many have a similar size. Each of a hundred matrices would fit in a
/// cache, but the others evict it between two runs. A few do not.
fn inputs_alike(program: &Program) -> Vec<usize> {
    let class = |input: &Value| (input.byte_span().len().max(1).ilog2() / 2) as usize;
    let classes: Vec<usize> = program.inputs().map(class).collect();
    let mut counts = [0_usize; 33];
    classes.iter().for_each(|&class| counts[class] += 1);
    let alike = |&class: &usize| counts[class] + counts[class + 1];
    classes.iter().map(alike).map(|count| if count > 4 { count } else { 1 }).collect()
}
