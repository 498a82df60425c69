//! Rules about ops and regions: what is read when, and where indices reach.

use std::ops::Range;

use super::{Culprit, LIMIT, VerifyError, require};
use crate::tensor::{Access, Block, Home, Index, Label, Load, Op, Program, ValueId};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    require!(!program.ops.is_empty(), Culprit::Program, Structure, "there is no op");
    for (number, op) in program.ops.iter().enumerate() {
        check_form(program, op, Culprit::Op(number))?;
    }
    check_regions(program)?;

    let mut checker = Checker {
        program,
        states: vec![State::Unwritten; program.values.len()],
        block_lengths: vec![None; program.labels.len()],
    };
    for (ops, region) in program.stages() {
        checker.check_stage(ops, region.map_or(&[], |region| &region.blocks))?;
    }
    for (id, (value, state)) in program.values.iter().zip(checker.states).enumerate() {
        let is_defined = state != State::Unwritten || matches!(value.home, Home::Input { .. });
        require!(
            is_defined,
            Culprit::Value(ValueId(id as u32)),
            Structure,
            "no op writes this value"
        );
    }
    Ok(())
}

/// Checks all that the other rules need in order to look things up.
fn check_form(program: &Program, op: &Op, culprit: Culprit) -> Result<(), VerifyError> {
    require!(op.inputs.len() <= 2, culprit, Structure, "an op has at most two inputs");
    let is_plain = op.result.load == Load::Plain;
    require!(is_plain, culprit, Structure, "only what is read can be conjugated or made real");
    for access in op.accesses() {
        let exists = access.value.index() < program.values.len()
            && access.labels().all(|label| label.index() < program.labels.len());
        require!(exists, culprit, Structure, "a value or a label does not exist");
        let (rank, indices) = (program.value(access.value).shape.len(), access.indices.len());
        require!(rank == indices, culprit, Structure, "{rank} axes cannot take {indices} indices");
        for index in &access.indices {
            require!(index.terms.len() <= 2, culprit, Structure, "an index has at most two labels");
            let is_positive = index.terms.iter().all(|term| term.coefficient > 0);
            require!(is_positive, culprit, Structure, "a coefficient must be positive");
        }
    }
    Ok(())
}

fn check_regions(program: &Program) -> Result<(), VerifyError> {
    let mut first_free = 0;
    for (number, region) in program.regions.iter().enumerate() {
        let (culprit, Range { start, end }) = (Culprit::Region(number), region.ops.clone());
        let is_ordered = first_free <= start && start < end && end <= program.ops.len();
        require!(is_ordered, culprit, Structure, "a region needs ops, and none of another's");
        require!(!region.blocks.is_empty(), culprit, Structure, "a region needs a label to block");
        first_free = end;

        let accesses = program.ops[start..end].iter().flat_map(Op::accesses);
        let mut used: Vec<_> = accesses.flat_map(Access::labels).collect();
        used.sort_unstable();
        let mut count = 1usize;
        for &Block { label, length } in &region.blocks {
            let is_used = used.binary_search(&label).is_ok();
            require!(is_used, culprit, Structure, "no op of the region has a label that it blocks");
            let (name, extent) = (&program.labels[label.index()].name, program.extent(label));
            require!(
                (1..=extent).contains(&length),
                culprit,
                Structure,
                "'{name:.40}' has {extent} positions, so it has no blocks of {length}"
            );
            count = count.saturating_mul(extent.div_ceil(length));
        }
        require!(count <= LIMIT, culprit, Overflow, "there are too many slices to count");
        let mut labels: Vec<_> = region.blocks.iter().map(|block| block.label).collect();
        labels.sort_unstable();
        let is_distinct = labels.windows(2).all(|pair| pair[0] != pair[1]);
        require!(is_distinct, culprit, Structure, "a label is blocked twice");
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unwritten,
    /// Written whole, and not read yet, so that later ops may still add to it.
    Open,
    /// Written whole, and read since.
    Complete,
    /// Holds one block of the region at hand, written by this op.
    Block {
        writer: usize,
    },
    /// Held one block of a region that has ended.
    Expired,
}

struct Checker<'a> {
    program: &'a Program,
    /// By value.
    states: Vec<State>,
    /// By label, for those that the region at hand blocks.
    block_lengths: Vec<Option<usize>>,
}

impl Checker<'_> {
    fn check_stage(&mut self, ops: Range<usize>, blocks: &[Block]) -> Result<(), VerifyError> {
        for block in blocks {
            self.block_lengths[block.label.index()] = Some(block.length);
        }
        for number in ops.clone() {
            let is_last = number + 1 == ops.end;
            self.check_flow(
                number,
                if is_last { State::Open } else { State::Block { writer: number } },
            )?;
            self.check_indices(number)?;
        }
        for op in &self.program.ops[ops.start..ops.end - 1] {
            self.states[op.result.value.index()] = State::Expired;
        }
        for block in blocks {
            self.block_lengths[block.label.index()] = None;
        }
        Ok(())
    }

    /// Checks that the op may read its inputs and write its result, which becomes `written`.
    fn check_flow(&mut self, number: usize, written: State) -> Result<(), VerifyError> {
        let (op, culprit) = (&self.program.ops[number], Culprit::Op(number));
        for input in &op.inputs {
            let state = self.states[input.value.index()];
            let is_input = matches!(self.program.value(input.value).home, Home::Input { .. });
            let is_ready = is_input || state != State::Unwritten;
            require!(is_ready, culprit, Structure, "a value is read before it is written");
            let is_alive = state != State::Expired;
            require!(is_alive, culprit, Structure, "only a region's last result outlives it");
            if state == State::Open {
                self.states[input.value.index()] = State::Complete;
            }
        }
        let result = self.program.value(op.result.value);
        let is_input = matches!(result.home, Home::Input { .. });
        require!(!is_input, culprit, Structure, "an input is written");
        let may_be_whole = written == State::Open || result.is_intermediate() && !op.accumulates;
        require!(
            may_be_whole,
            culprit,
            Structure,
            "only a region's last op may write an output or add to a value"
        );
        let before = std::mem::replace(&mut self.states[op.result.value.index()], written);
        let (wanted, fault) = match (op.accumulates, before) {
            (false, _) => (State::Unwritten, "a value is written twice"),
            (true, State::Unwritten) => (State::Open, "a value is added to before it is written"),
            (true, _) => (State::Open, "a value is added to after it is read"),
        };
        require!(before == wanted, culprit, Structure, "{fault}");
        Ok(())
    }

    fn check_indices(&self, number: usize) -> Result<(), VerifyError> {
        let (op, culprit) = (&self.program.ops[number], Culprit::Op(number));
        let labels = op.distinct_labels();
        let volume = labels.iter().fold(1usize, |n, &l| n.saturating_mul(self.block_extent(l)));
        require!(volume <= LIMIT, culprit, Overflow, "one step has too many terms to count");
        for access in op.accesses() {
            self.check_blocked_axes(access, culprit)?;
            if volume > 0 {
                self.check_reach(access, culprit)?;
            }
        }
        Ok(())
    }

    fn check_blocked_axes(&self, access: &Access, culprit: Culprit) -> Result<(), VerifyError> {
        let shape = &self.program.value(access.value).shape;
        for (axis, index) in access.indices.iter().enumerate() {
            let blocked = self.blocked_label(index);
            let is_plain = blocked.is_none() || index.as_plain().is_some();
            require!(is_plain, culprit, Structure, "a blocked label must stand alone in its index");
            let State::Block { writer } = self.states[access.value.index()] else { continue };
            let written = self.blocked_label(&self.program.ops[writer].result.indices[axis]);
            require!(
                blocked == written && blocked.is_none_or(|l| self.block_extent(l) == shape[axis]),
                culprit,
                Structure,
                "axis {axis} of a value inside a region must be as long as a block, and be read \
                 with the blocked label that wrote it"
            );
        }
        Ok(())
    }

    fn check_reach(&self, access: &Access, culprit: Culprit) -> Result<(), VerifyError> {
        let value = self.program.value(access.value);
        let holds_block = matches!(self.states[access.value.index()], State::Block { .. });
        let extent = |l| if holds_block { self.block_extent(l) } else { self.program.extent(l) };
        // Padding is addressed before it is skipped, and a label of extent 1 still gets a stride.
        let mut distance = 1usize;
        for (axis, index) in access.indices.iter().enumerate() {
            let (mut travel, mut bound) = (0usize, index.offset.unsigned_abs());
            for term in &index.terms {
                let steps = extent(term.label) - 1;
                travel = travel.saturating_add(term.coefficient.saturating_mul(steps));
                bound = bound.saturating_add(term.coefficient.saturating_mul(steps.max(1)));
            }
            let stride = value.strides[axis].unsigned_abs();
            distance = distance.saturating_add(bound.saturating_mul(stride));
            let fits = bound <= LIMIT && distance.saturating_mul(value.dtype.size()) <= LIMIT;
            require!(fits, culprit, Overflow, "an index reaches too far to address");

            let (first, last) = (index.offset, index.offset + travel as isize);
            let length = value.shape[axis];
            require!(
                index.padded || first >= 0 && last < length as isize,
                culprit,
                Structure,
                "positions {first} to {last} leave axis {axis}, of length {length}"
            );
        }
        Ok(())
    }

    fn blocked_label(&self, index: &Index) -> Option<Label> {
        let mut labels = index.terms.iter().map(|term| term.label);
        labels.find(|label| self.block_lengths[label.index()].is_some())
    }

    fn block_extent(&self, label: Label) -> usize {
        self.block_lengths[label.index()].unwrap_or(self.program.extent(label))
    }
}
