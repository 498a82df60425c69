//! The text of a nest, for people to read.

use std::fmt::{self, Display, Formatter};

use super::{Formula, Kernel, Nest, OUTPUT, Triangle};
use crate::Semiring;
use crate::tensor::Update;

impl Display for Nest {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let formula = &self.contraction.formula;
        writeln!(f, "{formula}, {}-bit vectors", 8 * self.registers.vector_bytes)?;
        for (number, axis) in self.contraction.axes.iter().enumerate() {
            write!(f, "axis {} = {}, strides", self.name(number), axis.extent)?;
            for operand in (0..=OUTPUT).filter(|&operand| formula.dtype(operand).is_some()) {
                write!(f, " {}:{}", OPERANDS[operand], axis.strides[operand])?;
            }
            writeln!(f)?;
        }
        for share in &self.shares {
            writeln!(f, "share {} by {}", self.name(share.axis), share.length)?;
        }
        if let Some(Triangle { rows, columns }) = self.triangle {
            let [rows, columns] =
                [rows, columns].map(|cut| format!("{} by {}", self.name(cut.axis), cut.length));
            writeln!(f, "triangle of {rows} and {columns}")?;
        }
        for depth in 0..=self.loops.len() {
            let indent = "  ".repeat(depth);
            for pack in self.packs.iter().filter(|pack| pack.depth == depth) {
                write!(f, "{indent}pack {} at {}: ", OPERANDS[pack.input], pack.scratch_offset)?;
                self.write_kernel(f, &pack.kernel)?;
            }
            match self.loops.get(depth) {
                Some(cut) => writeln!(f, "{indent}for {} by {}", self.name(cut.axis), cut.length)?,
                None => {
                    write!(f, "{indent}compute: ")?;
                    self.write_kernel(f, &self.kernel)?;
                }
            }
        }
        Ok(())
    }
}

const OPERANDS: [&str; 3] = ["a", "b", "out"];

impl Nest {
    /// Free axes are `i0`, `i1` and so on, and summed ones `k0`, `k1`.
    fn name(&self, axis: usize) -> String {
        let axes = &self.contraction.axes;
        let summed = axes[axis].is_summed();
        let number = axes[..axis].iter().filter(|other| other.is_summed() == summed).count();
        format!("{}{number}", if summed { 'k' } else { 'i' })
    }

    fn write_kernel(&self, f: &mut Formatter<'_>, kernel: &Kernel) -> fmt::Result {
        let named = |axis: usize, length: usize| format!("{}={length}", self.name(axis));
        let looping = kernel.axes.iter().filter(|axis| axis.length > axis.tile);
        let rows = (kernel.axes.iter().enumerate())
            .filter(|(position, axis)| axis.tile > 1 && !kernel.lanes.contains(position));
        let lanes = kernel.lanes.iter().rev().map(|&position| &kernel.axes[position]);
        let in_round = kernel.axes.iter().filter(|axis| axis.round > 1);
        let prefetches = kernel.prefetches.iter();
        let readahead = kernel.readahead.iter();
        let clauses: [(&str, Vec<String>); 6] = [
            ("sweep", looping.map(|axis| named(axis.axis, axis.length)).collect()),
            ("unroll", rows.map(|(_, axis)| named(axis.axis, axis.tile)).collect()),
            ("lanes", lanes.map(|axis| named(axis.axis, axis.tile)).collect()),
            ("interleave", in_round.map(|axis| named(axis.axis, axis.round)).collect()),
            (
                "prefetch",
                prefetches.map(|p| format!("{}{:+}", OPERANDS[p.operand], p.distance)).collect(),
            ),
            ("read ahead", readahead.map(|it| OPERANDS[it.input].to_owned()).collect()),
        ];
        let clauses: Vec<String> = (clauses.into_iter().filter(|(_, items)| !items.is_empty()))
            .map(|(keyword, items)| format!("{keyword} {}", items.join(" ")))
            .collect();
        writeln!(
            f,
            "{}",
            if clauses.is_empty() { "one element".to_owned() } else { clauses.join(", ") }
        )
    }
}

impl Display for Formula {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (reduction, combination) = match self.semiring {
            Semiring::SumProduct => ("sum", " * "),
            Semiring::MaxPlus => ("max", " + "),
            Semiring::MinPlus => ("min", " + "),
            Semiring::SumPlus => ("sum", " + "),
            Semiring::LogSumExp => ("log-sum-exp", " + "),
        };
        let inputs: Vec<String> = (self.inputs.iter().zip(OPERANDS))
            .map(|(input, name)| {
                let conjugate = if input.conjugate { "conj " } else { "" };
                let absorbing = if input.absorbing { "absorbing " } else { "" };
                let element = input.group.map_or(input.dtype.to_string(), |it| it.to_string());
                format!("{absorbing}{conjugate}{name}:{element}")
            })
            .collect();
        let alpha = if self.update == Update::Assign { "" } else { "alpha * " };
        let beta = if self.update == Update::ScaleAdd { " + beta * out" } else { "" };
        write!(f, "out:{} = {alpha}{reduction}({}){beta}", self.output, inputs.join(combination))?;
        write!(f, " in {}{}", self.arithmetic, if self.resumable { ", resumable" } else { "" })
    }
}
