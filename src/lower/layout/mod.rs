//! The order of each intermediate's axes, chosen over the whole tree.
//!
//! A layout suits or hinders two ops, its writer and its reader, and their other operands have
//! writers and readers too. So the choice is a dynamic programme: from the leaves up, each
//! intermediate keeps its few best layouts with the cost of the subtree under each, and the fixed
//! layout of the output then picks one everywhere.

mod candidates;
mod cost;

use einsumc_ir::tensor::{Access, Block, Home, Label, Op, Program, row_major_strides};
use smallvec::{SmallVec, smallvec};

use super::dataflow::Dataflow;
use super::region::GRAIN;
use cost::Step;

/// How many layouts an intermediate keeps.
const BEAM: usize = 6;

/// The least that is worth fetching from one place in memory.
const STRETCH_BYTES: usize = 512;

/// The labels of a value's axes that have two elements or more, innermost first.
type Order = SmallVec<[Label; 16]>;

pub(super) fn choose_layouts(program: &mut Program) {
    let dataflow = Dataflow::new(program);
    let mut chooser = Chooser::new(program, &dataflow);
    for number in 0..program.ops.len() {
        let choices = chooser.choices_for(number);
        chooser.choices.push(choices);
    }

    let choices = chooser.choices;
    let mut picked = vec![0; program.ops.len()];
    for number in (0..program.ops.len()).rev() {
        let choice = &choices[number][picked[number]];
        for (input, &pick) in program.ops[number].inputs.iter().zip(&choice.inputs) {
            if let Some(writer) = dataflow.writer(input.value) {
                picked[writer] = pick;
            }
        }
        if let Some(reader) = dataflow.reader(program.ops[number].result.value) {
            reorder_axes(program, number, reader, &choice.order);
        }
    }
}

/// One layout of a value, and the best way to reach it.
#[derive(Clone)]
struct Choice {
    order: Order,
    /// In cycles, of all the ops that lead to the value.
    cost: f64,
    /// Which choice of each of the writer's inputs that takes.
    inputs: [usize; 2],
}

struct Chooser<'a> {
    program: &'a Program,
    dataflow: &'a Dataflow,
    /// By op: the blocks of its region.
    blocks: Vec<&'a [Block]>,
    /// By label: how late it is summed. The output's labels come last, its innermost last of all.
    lifetimes: Vec<usize>,
    step: Step,
    /// By op: the layouts of its result, the cheapest first.
    choices: Vec<Vec<Choice>>,
}

impl<'a> Chooser<'a> {
    fn new(program: &'a Program, dataflow: &'a Dataflow) -> Chooser<'a> {
        let mut blocks = vec![&[][..]; program.ops.len()];
        for region in &program.regions {
            blocks[region.ops.clone()].fill(&region.blocks);
        }
        let mut lifetimes = vec![0; program.labels.len()];
        for (number, op) in program.ops.iter().enumerate() {
            op.accesses().flat_map(Access::labels).for_each(|l| lifetimes[l.index()] = number);
        }
        let output = stored_order(program, &program.ops[program.ops.len() - 1].result);
        for (label, lifetime) in output.iter().rev().zip(program.ops.len()..) {
            lifetimes[label.index()] = lifetime;
        }
        let choices = Vec::with_capacity(program.ops.len());
        Chooser { program, dataflow, blocks, lifetimes, step: Step::new(program), choices }
    }

    fn choices_for(&mut self, number: usize) -> Vec<Choice> {
        let op = &self.program.ops[number];
        self.step.enter(self.program, op, self.blocks[number]);
        let absent = || vec![Choice { order: Order::new(), cost: 0.0, inputs: [0; 2] }];
        let inputs = [0, 1].map(|side| op.inputs.get(side).map_or_else(absent, |i| self.read(i)));
        let (leader, follower) = (self.step.larger_input(), 1 - self.step.larger_input());

        let mut choices = Vec::<Choice>::new();
        for (lead, leading) in inputs[leader].iter().enumerate() {
            for order in self.orders(number, lead, &leading.order, &inputs[follower][0].order) {
                let mut best = Choice { order, cost: f64::INFINITY, inputs: [0; 2] };
                for (follow, following) in inputs[follower].iter().enumerate() {
                    let (mut orders, mut picks) = ([&leading.order[..]; 2], [lead; 2]);
                    (orders[follower], picks[follower]) = (&following.order, follow);
                    let cost =
                        leading.cost + following.cost + self.step.cycles(orders, &best.order);
                    if cost < best.cost {
                        (best.cost, best.inputs) = (cost, picks);
                    }
                }
                match choices.iter_mut().find(|c| self.step.start_alike(&c.order, &best.order)) {
                    Some(rival) if best.cost < rival.cost => *rival = best,
                    Some(_) => {}
                    None => choices.push(best),
                }
            }
        }
        choices.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        // The reader can make up for any layout by transposing it.
        let bearable = choices[0].cost + 2.0 * self.step.transposing_result();
        choices
            .truncate(BEAM.min(choices.partition_point(|choice| choice.cost <= bearable).max(1)));
        choices
    }

    /// The layouts worth trying for an op's result, when its larger input has its `lead`-th best.
    fn orders(&self, number: usize, lead: usize, leader: &Order, follower: &Order) -> Vec<Order> {
        let result = &self.program.ops[number].result;
        let reader = self.dataflow.reader(result.value).filter(|_| has_free_layout(result));
        let Some(reader) = reader else { return vec![stored_order(self.program, result)] };

        let axes = candidates::Axes::new(&self.step, result, leader, follower);
        let mut orders = axes.streaming_orders();
        if lead == 0 && !self.step.is_trivial() {
            orders.extend(axes.turned_orders(&self.lifetimes));
            orders.extend(self.fixed_orders(&self.program.ops[reader]).map(|o| axes.imitate(&o)));
        }
        let short = self.short_blocks(self.blocks[number], self.blocks[reader]);
        if !short.is_empty() {
            orders.iter_mut().for_each(|order| order.sort_by_key(|label| short.contains(label)));
        }
        orders
    }

    /// The labels that go outermost in a value, given the blocks that write it and read it. Inside
    /// a region a short block fills no vector; between regions it is also a scrap of memory.
    fn short_blocks(&self, written: &[Block], read: &[Block]) -> Order {
        let is_local = std::ptr::eq(written, read);
        let least = if is_local { GRAIN } else { STRETCH_BYTES / self.program.arithmetic.size() };
        written.iter().chain(read).filter(|block| block.length < least).map(|b| b.label).collect()
    }

    /// The layouts of the op's operands that belong to the caller.
    fn fixed_orders(&self, op: &Op) -> impl Iterator<Item = Order> {
        let is_fixed =
            |a: &&Access| !matches!(self.program.value(a.value).home, Home::Arena { .. });
        op.accesses().filter(is_fixed).map(|access| stored_order(self.program, access))
    }

    /// The layouts that an input may have, in the labels that it is read with.
    fn read(&self, input: &Access) -> Vec<Choice> {
        let Some(writer) = self.dataflow.writer(input.value) else {
            return vec![Choice {
                order: stored_order(self.program, input),
                cost: 0.0,
                inputs: [0; 2],
            }];
        };
        let written = &self.program.ops[writer].result;
        let mut choices = self.choices[writer].clone();
        if written.indices != input.indices {
            for label in choices.iter_mut().flat_map(|choice| &mut choice.order) {
                let axis = written.indices.iter().position(|i| i.as_plain() == Some(*label));
                let term = axis.and_then(|axis| input.indices[axis].terms.first());
                *label = term.map_or(*label, |term| term.label);
            }
        }
        choices
    }
}

/// Whether an intermediate written this way can be described by an [`Order`].
fn has_free_layout(result: &Access) -> bool {
    result.indices.iter().all(|index| index.terms.is_empty() || index.as_plain().is_some())
        && result.distinct_labels().len() == result.labels().count()
}

/// The order that a value's strides give. A window stands for its position.
fn stored_order(program: &Program, access: &Access) -> Order {
    let value = program.value(access.value);
    let mut axes: SmallVec<[(usize, Label); 16]> = smallvec![];
    for (index, stride) in access.indices.iter().zip(&value.strides) {
        let term = index.terms.first().filter(|t| *stride != 0 && program.extent(t.label) > 1);
        axes.extend(term.map(|term| (stride.unsigned_abs(), term.label)));
    }
    axes.sort_unstable();
    axes.into_iter().map(|(_, label)| label).collect()
}

/// Rewrites an intermediate, and both accesses to it, so that it is row-major in the given order.
fn reorder_axes(program: &mut Program, writer: usize, reader: usize, order: &Order) {
    let written = &mut program.ops[writer].result;
    if !has_free_layout(written) {
        return;
    }
    let depth =
        |axis: usize| order.iter().position(|&l| written.indices[axis].as_plain() == Some(l));
    let mut axes: SmallVec<[(usize, usize); 16]> =
        (0..written.indices.len()).map(|axis| (depth(axis).unwrap_or(usize::MAX), axis)).collect();
    axes.sort_by_key(|&(depth, _)| std::cmp::Reverse(depth));
    if axes.is_sorted_by_key(|&(_, axis)| axis) {
        return;
    }

    fn permute<T: Clone>(items: &mut Vec<T>, axes: &[(usize, usize)]) {
        *items = axes.iter().map(|&(_, axis)| items[axis].clone()).collect();
    }
    let id = written.value;
    permute(&mut written.indices, &axes);
    for input in program.ops[reader].inputs.iter_mut().filter(|input| input.value == id) {
        permute(&mut input.indices, &axes);
    }
    let value = &mut program.values[id.index()];
    permute(&mut value.shape, &axes);
    value.strides = row_major_strides(&value.shape);
}
