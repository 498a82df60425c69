//! The usual case of binding, without names or allocations: a spec of plain letters, straight to one
//! strided loop for each label.
//!
//! It only declines. Whatever is wrong with a call is for [`bind`](super::bind) to explain.

use einsumc_ir::loops::{Axis, OUTPUT};
use smallvec::SmallVec;

use crate::array::{Layout, View};
use crate::syntax::letters::{ELLIPSIS, Labels, Letters};

/// The labels of one or two operands.
#[derive(Default)]
pub(crate) struct PlainProblem {
    /// By label. Their strides in the output are zero until [`PlainProblem::write_to`].
    pub axes: SmallVec<[Axis; 16]>,
    /// By operand: a bit for each label that it has at a size other than 1.
    pub held: [u64; 2],
    result: Labels,
}

impl PlainProblem {
    /// Fills in an empty problem, which is too large to return cheaply. It declines too if there is
    /// no term, if the terms do not fit an `isize`, or if there are more than 64 labels.
    pub fn bind(&mut self, letters: &Letters, operands: &[View<'_>]) -> Option<()> {
        (letters.operands().len() == operands.len()).then_some(())?;
        let mut covered = [0; 2];
        for (input, pattern) in letters.operands().iter().enumerate() {
            let has_ellipsis = pattern.contains(&ELLIPSIS);
            let rank = operands[input].layout().shape().len();
            covered[input] = rank.checked_sub(pattern.len() - usize::from(has_ellipsis))?;
            (has_ellipsis || covered[input] == 0).then_some(())?;
        }
        let ellipsis = covered[0].max(covered[1]);
        let count = Some(letters.label_count + ellipsis).filter(|&count| count <= 64)?;
        for _ in 0..count {
            self.axes.push(Axis { extent: 1, strides: [0; 3] });
        }
        for (input, pattern) in letters.operands().iter().enumerate() {
            let labels = expanded(pattern, covered[input], count);
            self.add_operand(input, &labels, operands[input].layout())?;
        }
        self.result = expanded(&letters.result, ellipsis, count);
        let terms = self.axes.iter().try_fold(1_usize, |all, axis| all.checked_mul(axis.extent))?;
        (1..=isize::MAX as usize).contains(&terms).then_some(())
    }

    pub fn result_shape(&self) -> impl Iterator<Item = usize> {
        self.result.iter().map(|&label| self.axes[usize::from(label)].extent)
    }

    /// Takes the strides of an output that has the result's shape.
    pub fn write_to(&mut self, output: &Layout) {
        for (&label, &stride) in self.result.iter().zip(output.strides()) {
            let axis = &mut self.axes[usize::from(label)];
            axis.strides[OUTPUT] = if axis.extent > 1 { stride } else { 0 };
        }
    }

    fn add_operand(&mut self, input: usize, labels: &[u8], layout: &Layout) -> Option<()> {
        let mut stretched = 0;
        for ((&label, &size), &stride) in labels.iter().zip(layout.shape()).zip(layout.strides()) {
            let axis = &mut self.axes[usize::from(label)];
            if size == 1 {
                stretched |= 1 << label;
                continue;
            }
            (axis.extent == 1 || axis.extent == size).then_some(())?;
            axis.extent = size;
            axis.strides[input] = axis.strides[input].checked_add(stride)?;
            self.held[input] |= 1 << label;
        }
        // A size of 1 stretches, but not along a diagonal.
        (stretched & self.held[input] == 0).then_some(())
    }
}

/// The label of each axis of a tensor. Its `...` has the last `covered` of all `count` labels.
#[inline]
fn expanded(pattern: &[u8], covered: usize, count: usize) -> Labels {
    let mut labels = Labels::new();
    for &label in pattern {
        match label {
            ELLIPSIS => labels.extend((count - covered) as u8..count as u8),
            _ => labels.push(label),
        }
    }
    labels
}
