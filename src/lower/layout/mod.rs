//! The order of each intermediate's axes, chosen over whole trees of ops.
//!
//! A layout suits or hinders two ops, its writer and its reader, and their other operands have
//! writers and readers too. So the choice is a dynamic programme: from the leaves up, each
//! intermediate keeps its few best layouts with the cost of the subtree under each, and the fixed
//! layout of the output then picks one everywhere.
//!
//! A value with several readers joins the tree of one of them, and to the others it is as fixed as
//! an input. One with several writers takes the layout that suits the first.

mod candidates;
mod cost;

use einsumc_ir::tensor::{Access, Block, Label, Op, Program, Region, row_major_strides};
use smallvec::{SmallVec, smallvec};

use super::dataflow::Dataflow;
use super::region::GRAIN;
use cost::OpCost;

/// How many layouts an intermediate keeps.
const BEAM: usize = 6;

/// The least that is worth fetching from one place in memory.
const STRETCH_BYTES: usize = 512;

/// The labels of a value's axes that have two elements or more, innermost first.
type Order = SmallVec<[Label; 16]>;

pub(super) fn choose_layouts(program: &mut Program) {
    let dataflow = Dataflow::new(program);
    let regions = program.regions.clone();
    let mut chooser = Chooser::new(program, &dataflow, &regions);
    let mut ops: Vec<_> = (0..program.ops.len()).collect();
    let roots = chooser.roots.clone();
    ops.sort_by_key(|&op| roots[op]);
    let mut picked = vec![0; program.ops.len()];
    for tree in ops.chunk_by(|&a, &b| roots[a] == roots[b]) {
        chooser.choose(program, tree);
        for &number in tree.iter().rev() {
            let choice = &chooser.choices[number][picked[number]];
            for (input, &pick) in program.ops[number].inputs.iter().zip(&choice.inputs) {
                if let Some(child) = chooser.child(number, input) {
                    picked[child] = pick;
                }
            }
            if chooser.consumer(program, number).is_some() {
                reorder_axes(program, &dataflow, number, &choice.order);
            }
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
    dataflow: &'a Dataflow,
    /// By op: the reader whose tree it joins.
    parents: Vec<Option<usize>>,
    /// By op: the last op of its tree. Trees are laid out in this order.
    roots: Vec<usize>,
    /// By op: the blocks of its region.
    blocks: Vec<&'a [Block]>,
    /// By label: how late the tree at hand sums it. The root's labels come last, its innermost last
    /// of all.
    lifetimes: Vec<usize>,
    cost: OpCost,
    /// By op: the layouts of its result, the cheapest first.
    choices: Vec<Vec<Choice>>,
}

impl<'a> Chooser<'a> {
    fn new(program: &Program, dataflow: &'a Dataflow, regions: &'a [Region]) -> Chooser<'a> {
        let count = program.ops.len();
        let (mut parents, mut roots) = (vec![None; count], (0..count).collect::<Vec<_>>());
        for (number, op) in program.ops.iter().enumerate().rev() {
            let value = op.result.value;
            if program.value(value).is_intermediate() && dataflow.writers(value).len() == 1 {
                // The earliest tree decides, so that no other reader has to guess.
                parents[number] = dataflow.readers(value).iter().copied().min_by_key(|&r| roots[r]);
                roots[number] = parents[number].map_or(number, |parent| roots[parent]);
            }
        }
        let mut blocks = vec![&[][..]; count];
        for region in regions {
            blocks[region.ops.clone()].fill(&region.blocks);
        }
        let (lifetimes, choices) = (vec![0; program.labels.len()], vec![Vec::new(); count]);
        Chooser { dataflow, parents, roots, blocks, lifetimes, cost: OpCost::new(program), choices }
    }

    /// The op of the same tree whose result `op` reads as `input`.
    fn child(&self, op: usize, input: &Access) -> Option<usize> {
        let writer = self.dataflow.writers(input.value).first().copied();
        writer.filter(|&writer| self.parents[writer] == Some(op))
    }

    /// If an op decides the layout of its result, the reader to consider.
    fn consumer(&self, program: &Program, number: usize) -> Option<usize> {
        let Op { result, accumulates, .. } = &program.ops[number];
        let is_free = !accumulates
            && program.value(result.value).is_intermediate()
            && has_free_layout(result);
        let first_reader = self.dataflow.readers(result.value).first().copied();
        self.parents[number].or(first_reader).filter(|_| is_free)
    }

    /// Finds the choices of a tree's ops, which are in ascending order.
    fn choose(&mut self, program: &Program, tree: &[usize]) {
        for &number in tree {
            let labels = program.ops[number].accesses().flat_map(Access::labels);
            labels.for_each(|label| self.lifetimes[label.index()] = number);
        }
        let root = stored_order(program, &program.ops[tree[tree.len() - 1]].result);
        for (label, lifetime) in root.iter().rev().zip(program.ops.len()..) {
            self.lifetimes[label.index()] = lifetime;
        }
        for &number in tree {
            self.choices[number] = self.choices_for(program, number);
        }
    }

    fn choices_for(&mut self, program: &Program, number: usize) -> Vec<Choice> {
        let op = &program.ops[number];
        self.cost.enter(program, op, self.blocks[number]);
        let absent = || vec![Choice { order: Order::new(), cost: 0.0, inputs: [0; 2] }];
        let read = |input| self.read(program, number, input);
        let inputs = [0, 1].map(|side| op.inputs.get(side).map_or_else(absent, read));
        let (leader, follower) = (self.cost.larger_input(), 1 - self.cost.larger_input());

        let mut choices = Vec::<Choice>::new();
        for (lead, leading) in inputs[leader].iter().enumerate() {
            let orders = [&leading.order, &inputs[follower][0].order];
            for order in self.orders(program, number, lead, orders) {
                let mut best = Choice { order, cost: f64::INFINITY, inputs: [0; 2] };
                for (follow, following) in inputs[follower].iter().enumerate() {
                    let (mut orders, mut picks) = ([&leading.order[..]; 2], [lead; 2]);
                    (orders[follower], picks[follower]) = (&following.order, follow);
                    let cost =
                        leading.cost + following.cost + self.cost.cycles(orders, &best.order);
                    if cost < best.cost {
                        (best.cost, best.inputs) = (cost, picks);
                    }
                }
                match choices.iter_mut().find(|c| self.cost.start_alike(&c.order, &best.order)) {
                    Some(rival) if best.cost < rival.cost => *rival = best,
                    Some(_) => {}
                    None => choices.push(best),
                }
            }
        }
        choices.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        // The reader can make up for any layout by transposing it.
        let bearable = choices[0].cost + 2.0 * self.cost.transposing_result();
        choices
            .truncate(BEAM.min(choices.partition_point(|choice| choice.cost <= bearable).max(1)));
        choices
    }

    /// The layouts worth trying for an op's result, when its larger input has its `lead`-th best.
    fn orders(
        &self,
        program: &Program,
        number: usize,
        lead: usize,
        [leader, follower]: [&Order; 2],
    ) -> Vec<Order> {
        let result = &program.ops[number].result;
        let Some(reader) = self.consumer(program, number) else {
            return vec![stored_order(program, result)];
        };
        let axes = candidates::Axes::new(&self.cost, result, leader, follower);
        let mut orders = axes.streaming_orders();
        if lead == 0 && !self.cost.is_trivial() {
            orders.extend(axes.turned_orders(&self.lifetimes));
            orders.extend(fixed_orders(program, &program.ops[reader]).map(|o| axes.imitate(&o)));
        }
        let short = short_blocks(program, self.blocks[number], self.blocks[reader]);
        if !short.is_empty() {
            orders.iter_mut().for_each(|order| order.sort_by_key(|label| short.contains(label)));
        }
        orders
    }

    /// The layouts that an op's input may have, in the labels that it is read with.
    fn read(&self, program: &Program, number: usize, input: &Access) -> Vec<Choice> {
        let writer = self.dataflow.writers(input.value).first();
        let Some(&writer) = writer.filter(|&&op| self.roots[op] == self.roots[number]) else {
            return vec![Choice { order: stored_order(program, input), cost: 0.0, inputs: [0; 2] }];
        };
        let written = &program.ops[writer].result;
        let mut choices = match self.child(number, input) {
            Some(_) => self.choices[writer].clone(),
            // Another op of this tree will pick, most likely the cheapest.
            None => vec![Choice { cost: 0.0, ..self.choices[writer][0].clone() }],
        };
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

/// The labels that go outermost in a value, given the blocks that write it and read it. Inside a
/// region a short block fills no vector; between regions it is also a scrap of memory.
fn short_blocks(program: &Program, written: &[Block], read: &[Block]) -> Order {
    let is_local = std::ptr::eq(written, read);
    let least = if is_local { GRAIN } else { STRETCH_BYTES / program.arithmetic.size() };
    written.iter().chain(read).filter(|block| block.length < least).map(|b| b.label).collect()
}

/// The layouts of the op's operands that belong to the caller.
fn fixed_orders(program: &Program, op: &Op) -> impl Iterator<Item = Order> {
    let fixed = op.accesses().filter(|access| !program.value(access.value).is_intermediate());
    fixed.map(|access| stored_order(program, access))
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

/// Rewrites an intermediate, and all accesses to it, so that it is row-major in the given order.
fn reorder_axes(program: &mut Program, dataflow: &Dataflow, writer: usize, order: &Order) {
    let written = &program.ops[writer].result;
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
    let users = dataflow.readers(id).chunk_by(PartialEq::eq).map(|reads| &reads[0]);
    for &op in users.chain(dataflow.writers(id)) {
        for access in program.ops[op].accesses_mut().filter(|access| access.value == id) {
            permute(&mut access.indices, &axes);
        }
    }
    let value = &mut program.values[id.index()];
    permute(&mut value.shape, &axes);
    value.strides = row_major_strides(&value.shape);
}
