//! Roughly what an op costs the engine, given the layouts of its operands.
//!
//! A tile's vectors lie along the result's innermost run: adjacent axes that the same inputs have.
//! An input that has the run is read directly if it starts with the same axes, and is otherwise
//! transposed as it is packed. Vectors may lie along a summed run instead, if every input starts
//! with it.

use einsumc_ir::tensor::{Block, Label, Op, Program};

use super::Order;
use crate::machine_model::REFERENCE;

/// A run of this many vectors fills a tile, and a longer one is little better.
const AMPLE_VECTORS: f64 = 4.0;
/// Cycles to fetch an element whose neighbours in memory are needed much later.
const SCATTER_CYCLES: f64 = REFERENCE.load;
/// With vectors of one element, an op below this still takes no longer than to call it.
const TRIVIAL_CYCLES: f64 = REFERENCE.call;

/// Which operands of an op have a label, as one bit each.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Role(u8);

impl Role {
    const RESULT: u8 = 0b100;
    pub const BATCH: Role = Role(0b111);
    /// The roles in which a label passes from an input to the result.
    pub const KEPT: [Role; 3] = [Role(0b101), Role(0b110), Role::BATCH];

    pub fn is_kept(self) -> bool {
        self.0 & Role::RESULT != 0
    }

    fn is_in_input(self, side: usize) -> bool {
        self.0 & (1 << side) != 0
    }
}

/// The costs of the op at hand.
pub(super) struct OpCost {
    /// The elements in a vector.
    lanes: f64,
    /// By label. Labels of extent 1 have no role.
    roles: Vec<Role>,
    /// By label: its extent, or its block's length.
    extents: Vec<f64>,
    /// The labels that have a role.
    labels: Order,
    /// The elements that all blocks together visit of each input and of the result.
    elements: [f64; 3],
    /// The cycles that the op would take with vectors of one element.
    scalar_cycles: f64,
    /// The role of a label that every input has and the result lacks.
    summed: Role,
}

impl OpCost {
    pub fn new(program: &Program) -> OpCost {
        OpCost {
            lanes: (REFERENCE.vector_bytes / program.arithmetic.size()).min(16) as f64,
            roles: vec![Role::default(); program.labels.len()],
            extents: vec![1.0; program.labels.len()],
            labels: Order::new(),
            elements: [0.0; 3],
            scalar_cycles: 0.0,
            summed: Role::default(),
        }
    }

    pub fn enter(&mut self, program: &Program, op: &Op, blocks: &[Block]) {
        for label in self.labels.drain(..) {
            self.roles[label.index()] = Role::default();
        }
        for (bit, access) in op.inputs.iter().enumerate().chain([(2, &op.result)]) {
            for label in access.labels().filter(|&label| program.extent(label) > 1) {
                if self.roles[label.index()] == Role::default() {
                    self.labels.push(label);
                    self.extents[label.index()] = program.extent(label) as f64;
                }
                self.roles[label.index()].0 |= 1 << bit;
            }
        }
        let mut repeats = 1.0;
        for block in blocks {
            repeats *= program.extent(block.label) as f64 / block.length as f64;
            self.extents[block.label.index()] = block.length as f64;
        }

        let size = |mask: u8| {
            let labels = self.labels.iter().filter(|label| self.role(**label).0 & mask != 0);
            repeats * self.length(labels)
        };
        let (elements, terms) = ([0b001, 0b010, Role::RESULT].map(size), size(Role::BATCH.0));
        self.elements = elements;
        self.scalar_cycles = terms / 2.0 + elements.iter().sum::<f64>();
        self.summed = Role((1 << op.inputs.len()) - 1);
    }

    pub fn role(&self, label: Label) -> Role {
        self.roles[label.index()]
    }

    pub fn is_trivial(&self) -> bool {
        self.scalar_cycles < TRIVIAL_CYCLES
    }

    pub fn transposing_result(&self) -> f64 {
        REFERENCE.transpose * self.elements[2]
    }

    pub fn larger_input(&self) -> usize {
        usize::from(self.elements[1] > self.elements[0])
    }

    pub fn cycles(&self, inputs: [&[Label]; 2], result: &[Label]) -> f64 {
        let along_result = self.cycles_along(result, inputs);
        let leader = inputs[self.larger_input()];
        if leader.first().is_none_or(|&label| self.role(label) != self.summed) {
            return along_result;
        }
        along_result.min(self.cycles_along(leader, inputs) + REFERENCE.lane_sum * self.elements[2])
    }

    /// The cycles with vectors along the innermost run of `order`.
    fn cycles_along(&self, order: &[Label], inputs: [&[Label]; 2]) -> f64 {
        let role = order.first().map_or(Role::default(), |&label| self.role(label));
        let run = &order[..order.iter().take_while(|&&label| self.role(label) == role).count()];
        let whole = self.length(run);
        let direct = [0, 1].map(|side| {
            let shared = run.iter().zip(inputs[side]).take_while(|(a, b)| a == b).map(|(a, _)| a);
            if role.is_in_input(side) { self.length(shared) } else { whole }
        });
        // A shorter run wastes lanes, but may spare a transposition.
        let cycles = |length: f64| {
            let transposed =
                [0, 1].map(|i| if direct[i] < length { self.elements[i] } else { 0.0 });
            let vectors = (length / self.lanes).ceil();
            self.scalar_cycles * (vectors + 0.5) / length
                + REFERENCE.transpose * (transposed[0] + transposed[1])
        };
        cycles(whole).min(cycles(direct[0])).min(cycles(direct[1])) + self.scattering(role, inputs)
    }

    /// What an input that is broadcast adds if it starts with a short run, whose lines it half uses.
    fn scattering(&self, along: Role, inputs: [&[Label]; 2]) -> f64 {
        let cycles = |side: usize| {
            let role = inputs[side].first().map(|&label| self.role(label));
            let run = inputs[side].iter().take_while(|&&label| Some(self.role(label)) == role);
            let is_scattered = !along.is_in_input(side) && self.length(run) < self.lanes;
            if is_scattered { SCATTER_CYCLES * self.elements[side] } else { 0.0 }
        };
        cycles(0) + cycles(1)
    }

    /// The shortest start of `order` that fills a tile, or all of it.
    pub fn ample_start<'a>(&self, order: &'a [Label]) -> &'a [Label] {
        let mut length = 1.0;
        let is_ample = |label: &Label| {
            length *= self.extents[label.index()];
            length >= AMPLE_VECTORS * self.lanes
        };
        order.iter().position(is_ample).map_or(order, |last| &order[..=last])
    }

    /// Whether two layouts differ only where tiles do not look.
    pub fn start_alike(&self, a: &[Label], b: &[Label]) -> bool {
        a.first() == b.first() && b.starts_with(self.ample_start(a))
    }

    fn length<'a>(&self, labels: impl IntoIterator<Item = &'a Label>) -> f64 {
        labels.into_iter().map(|label| self.extents[label.index()]).product()
    }
}
