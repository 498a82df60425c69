//! The rules of a schedule.
//!
//! - At every value of its counters, each operand of a run lies inside its buffer.
//! - No run writes an input, and only a resumable formula resumes.
//! - A run names only nests that exist and counters that are around it.
//! - No step has more workers than the schedule has memory for. Inside a parallel step nothing is
//!   shared out again, and outside one there is no private buffer.
//! - The spans of a builtin are aligned, lie inside buffers that may be written, and do not overlap.
//!   One that counts the exponent is in no parallel step.
//! - Each nest keeps its own rules, and none is in `log-sum-exp`.
//!
//! That parallel iterations write different cells is not proved: it follows from the tensor IR's
//! rule that a result does not overlap itself.

use std::ops::Range;

use super::{
    BYTE_WEIGHTS, Buffer, Builtin, ByteSpan, Function, MAX_COUNTERS, Repeat, Resume, Run, Schedule,
    Step,
};
use crate::Semiring;
use crate::loops::{Contraction, OUTPUT};

impl Schedule {
    /// Checks the rules above, and names the first step that breaks one.
    pub fn verify(&self) -> Result<(), String> {
        for index in 0..self.nests.count() {
            self.nests.verify(index).map_err(|fault| format!("nest{index}: {fault}"))?;
        }
        Verifier { schedule: self, counts: Vec::new(), in_parallel: false }.steps(&self.steps)
    }
}

struct Verifier<'a> {
    schedule: &'a Schedule,
    counts: Vec<usize>,
    in_parallel: bool,
}

impl Verifier<'_> {
    fn steps(&mut self, steps: &[Step]) -> Result<(), String> {
        steps.iter().try_for_each(|step| match step {
            Step::Run(run) => {
                self.run(run).map_err(|fault| format!("a run of nest{} {fault}", run.nest))
            }
            Step::Builtin(builtin) => {
                self.builtin(builtin).map_err(|fault| format!("{:?} {fault}", builtin.function))
            }
            Step::Repeat(repeat) => self.repeat(repeat),
            Step::Parallel(parallel) => {
                if self.in_parallel || !self.has_workers(parallel.workers) {
                    return Err("a parallel step has workers that the schedule lacks".into());
                }
                self.in_parallel = true;
                parallel.repeats.iter().try_for_each(|repeat| self.repeat(repeat))?;
                self.in_parallel = false;
                Ok(())
            }
            Step::CountSlice => Ok(()),
        })
    }

    fn repeat(&mut self, repeat: &Repeat) -> Result<(), String> {
        let outer = self.counts.len();
        self.counts.extend(&repeat.counts);
        let countable = (1..=isize::MAX as usize).contains(&repeat.iterations());
        if !countable || self.counts.len() > MAX_COUNTERS {
            return Err(format!("a repeat cannot count to {:?}", repeat.counts));
        }
        self.steps(&repeat.body)?;
        self.counts.truncate(outer);
        Ok(())
    }

    fn run(&self, run: &Run) -> Result<(), String> {
        let contraction = self.schedule.nests.contraction(run.nest).ok_or("lacks its nest")?;
        if !self.has_workers(run.workers) {
            return Err("has workers that the schedule lacks".into());
        }
        if run.resume != Resume::Never && !contraction.formula.resumable {
            return Err("resumes a formula that cannot".into());
        }
        if contraction.formula.semiring == Semiring::LogSumExp {
            return Err("is in log-sum-exp".into());
        }
        self.resume(&run.resume)?;
        if !run.places[OUTPUT].buffer.is_writable() {
            return Err("writes an input".into());
        }
        (0..=OUTPUT).try_for_each(|operand| self.operand(run, contraction, operand))
    }

    fn builtin(&self, Builtin { function, dtype, spans, workers }: &Builtin) -> Result<(), String> {
        if !self.has_workers(*workers) || self.in_parallel && function.counts_exponent() {
            return Err("cannot have its workers".into());
        }
        if spans.len() != function.span_count() {
            return Err(format!("cannot take {} spans", spans.len()));
        }
        for (index, ByteSpan { buffer, bytes }) in spans.iter().enumerate() {
            let writable = self.span(*buffer).filter(|_| buffer.is_writable());
            let is_inside =
                writable.is_some_and(|all| bytes.start < bytes.end && bytes.end as i128 <= all.end);
            if !is_inside || !bytes.start.is_multiple_of(dtype.size()) {
                return Err(format!("cannot write bytes {bytes:?} of {buffer}"));
            }
            let overlaps = |other: &ByteSpan| {
                other.buffer == *buffer
                    && other.bytes.start < bytes.end
                    && bytes.start < other.bytes.end
            };
            if spans[..index].iter().any(overlaps) {
                return Err("has spans that overlap".into());
            }
        }
        match function {
            Function::Logarithm { resume, .. } => self.resume(resume),
            _ => Ok(()),
        }
    }

    fn resume(&self, resume: &Resume) -> Result<(), String> {
        let Resume::AfterFirst(counters) = resume else { return Ok(()) };
        counters.iter().try_for_each(|&counter| self.count(counter).map(drop))
    }

    fn operand(&self, run: &Run, contraction: &Contraction, operand: usize) -> Result<(), String> {
        let Some(dtype) = contraction.formula.dtype(operand) else { return Ok(()) };
        let place = &run.places[operand];
        let size = dtype.size() as i128;
        let (mut start, mut end) = (place.offset as i128, place.offset as i128 + size);
        let mut widen = |count: usize, bytes: i128| {
            let reach = bytes.saturating_mul(count as i128 - 1);
            start = start.saturating_add(reach.min(0));
            end = end.saturating_add(reach.max(0));
        };
        for axis in &contraction.axes {
            widen(axis.extent, axis.strides[operand] as i128 * size);
        }
        for advance in &place.advances {
            widen(self.count(advance.counter)?, advance.bytes as i128);
        }
        let buffer = place.buffer;
        let span = self.span(buffer).ok_or_else(|| format!("has no buffer {buffer}"))?;
        if start < span.start || end > span.end {
            return Err(format!("reaches bytes {start}..{end} of {buffer}, which spans {span:?}"));
        }
        Ok(())
    }

    fn span(&self, buffer: Buffer) -> Option<Range<i128>> {
        let widened = |span: &Range<isize>| span.start as i128..span.end as i128;
        match buffer {
            Buffer::Input(position) => self.schedule.inputs.get(position).map(widened),
            Buffer::Output(position) => self.schedule.outputs.get(position).map(widened),
            Buffer::One => Some(0..1),
            Buffer::ByteWeights => Some(0..size_of_val(&BYTE_WEIGHTS) as i128),
            Buffer::Arena => Some(0..self.schedule.arena_bytes as i128),
            Buffer::Private => self.in_parallel.then_some(0..self.schedule.private_bytes as i128),
        }
    }

    fn count(&self, counter: usize) -> Result<usize, String> {
        self.counts.get(counter).copied().ok_or_else(|| format!("is outside counter c{counter}"))
    }

    fn has_workers(&self, workers: usize) -> bool {
        let available = if self.in_parallel { 1 } else { self.schedule.workers };
        (1..=available).contains(&workers)
    }
}
