//! The text of a schedule. It is for reading, and does not parse back.

use std::fmt::{self, Display, Formatter};

use super::{Buffer, Builtin, Function, Place, Repeat, Resume, Run, Schedule, Step};
use crate::loops::OUTPUT;
use crate::tensor::Rescaling;

impl Display for Schedule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.print_steps(f)?;
        for (index, nest) in self.nests.tiled().iter().enumerate() {
            writeln!(f, "\nnest{index}:")?;
            for line in nest.to_string().lines() {
                writeln!(f, "  {line}")?;
            }
        }
        Ok(())
    }
}

impl Schedule {
    /// The steps alone, without the nests that they name.
    pub fn print_steps(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        for (name, bytes) in [("arena", self.arena_bytes), ("private", self.private_bytes)] {
            if bytes > 0 {
                writeln!(out, "{name}: {bytes} bytes")?;
            }
        }
        Printer { schedule: self, out, indent: 0, counters: 0 }.steps(&self.steps)
    }
}

struct Printer<'a> {
    schedule: &'a Schedule,
    out: &'a mut dyn fmt::Write,
    indent: usize,
    counters: usize,
}

impl Printer<'_> {
    fn steps(&mut self, steps: &[Step]) -> fmt::Result {
        steps.iter().try_for_each(|step| match step {
            Step::Run(run) => self.run(run),
            Step::Builtin(builtin) => self.builtin(builtin),
            Step::Repeat(repeat) => self.repeat(repeat),
            Step::Parallel(parallel) => {
                self.line(&format!("parallel on {}:", parallel.workers))?;
                self.indent += 2;
                parallel.repeats.iter().try_for_each(|repeat| self.repeat(repeat))?;
                self.indent -= 2;
                Ok(())
            }
            Step::CountSlice => self.line("count slice"),
        })
    }

    fn repeat(&mut self, repeat: &Repeat) -> fmt::Result {
        let numbered = (self.counters..).zip(&repeat.counts);
        let ranges: Vec<_> =
            numbered.map(|(number, count)| format!("c{number} < {count}")).collect();
        match ranges[..] {
            [] => self.line("once:")?,
            _ => self.line(&format!("for {}:", ranges.join(", ")))?,
        }
        self.indent += 2;
        self.counters += ranges.len();
        self.steps(&repeat.body)?;
        self.counters -= ranges.len();
        self.indent -= 2;
        Ok(())
    }

    fn run(&mut self, run: &Run) -> fmt::Result {
        let contraction = self.schedule.nests.contraction(run.nest);
        let input_count = contraction.map_or(0, |it| it.formula.inputs.len());
        let inputs: Vec<_> = run.places[..input_count].iter().map(Place::to_string).collect();
        let operator = if run.resume == Resume::Never { "=" } else { "+=" };
        let mut text =
            format!("{} {operator} nest{}({})", run.places[OUTPUT], run.nest, inputs.join(", "));
        if let Some(alpha) = &run.alpha {
            text += &format!(", alpha {}", alpha.number);
        }
        self.line(&(text + &conditions(&run.resume, run.workers)))
    }

    fn builtin(&mut self, Builtin { function, spans, workers, .. }: &Builtin) -> fmt::Result {
        let (name, resume) = match function {
            Function::Rescale(Rescaling::Operand | Rescaling::Whole) => ("rescale", &Resume::Never),
            Function::Rescale(Rescaling::Slice) => ("rescale in slice", &Resume::Never),
            Function::Rescale(Rescaling::Result) => ("normalise", &Resume::Never),
            Function::Align => ("align", &Resume::Never),
            Function::Exponentiate { .. } => ("exponentiate", &Resume::Never),
            Function::Logarithm { resume: Resume::Never, .. } => ("logarithm", &Resume::Never),
            Function::Logarithm { resume, .. } => ("logarithm and resume", resume),
        };
        let spans: Vec<_> =
            spans.iter().map(|it| format!("{}[{:?}]", it.buffer, it.bytes)).collect();
        self.line(&format!("{name} {}{}", spans.join(", "), conditions(resume, *workers)))
    }

    fn line(&mut self, text: &str) -> fmt::Result {
        writeln!(self.out, "{:1$}{text}", "", self.indent)
    }
}

fn conditions(resume: &Resume, workers: usize) -> String {
    let mut text = String::new();
    if let Resume::AfterFirst(counters) = resume {
        let names: Vec<_> = counters.iter().map(|counter| format!("c{counter}")).collect();
        text += &format!(", afresh at {} = 0", names.join(" = "));
    }
    if workers > 1 {
        text += &format!(", on {workers}");
    }
    text
}

impl Display for Place {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}", self.buffer, self.offset)?;
        for advance in &self.advances {
            let sign = if advance.bytes < 0 { '-' } else { '+' };
            write!(f, " {sign} {} c{}", advance.bytes.unsigned_abs(), advance.counter)?;
        }
        f.write_str("]")
    }
}

impl Display for Buffer {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Buffer::Input(position) => write!(f, "in{position}"),
            Buffer::Output(0) => f.write_str("out"),
            Buffer::Output(position) => write!(f, "out{position}"),
            Buffer::One => f.write_str("one"),
            Buffer::ByteWeights => f.write_str("byte_weights"),
            Buffer::Arena => f.write_str("arena"),
            Buffer::Private => f.write_str("private"),
        }
    }
}
