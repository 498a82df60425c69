//! One contraction to a nest on kernels that all shapes share: by rule, with no search.
//!
//! It adds terms in the order that [`summation`](crate::summation) gives, as a tiled nest does. What
//! is left to choose is what lies along the lanes (`vectorisation`) and how many rows and columns a
//! tile has (`tile`). Then `lists` writes down where those are.

mod lists;
mod tile;
mod vectorisation;

use einsumc_ir::loops::{Axis, Formula, GenericNest, GenericPack, OUTPUT, Summation, aligned};

use self::tile::Tile;
use self::vectorisation::Vectorisation;
use crate::summation::{Axes, arrange, volume};
use crate::target::Target;

/// What it takes to tile and compile one nest, and to run its code for the first time.
pub(crate) const COMPILE_CYCLES: f64 = 450_000.0;
/// A nest whose lists are longer takes more time to write and to keep than one that is compiled.
const MOST_OFFSETS: usize = 1 << 15;
/// Planning a pack, and starting it.
const PACK_CYCLES: f64 = 1000.0;
/// The share of its time that a tiled nest would save at the least, by unrolling and constant
/// offsets, and where the inputs outgrow the L2 cache, by blocking too.
const LEAST_AVOIDABLE: [f64; 2] = [0.1, 0.3];

/// `None` if it would lose more than `most_avoidable` cycles to a tiled nest.
pub(crate) fn schedule(
    axes: &[Axis],
    formula: &Formula,
    target: &Target,
    most_avoidable: f64,
) -> Option<GenericNest> {
    let (axes, summation) = arrange(axes, formula);
    let choose = |vectorisation| Choice::new(&axes, &summation, formula, vectorisation, target);
    let (first, second) = Vectorisation::options(&axes, &summation, formula);
    let mut choice = choose(first);
    if let Some(other) = second.map(choose).filter(|other| other.cycles < choice.cycles) {
        choice = other;
    }

    let machine = &target.machine;
    let bytes = |operand: usize| {
        let elements = volume(axes.iter().filter(|axis| axis.strides[operand] != 0));
        elements as f64 * formula.dtype(operand).map_or(0, |dtype| dtype.size()) as f64
    };
    let input_bytes = bytes(0) + bytes(1);
    let traffic = (input_bytes + bytes(OUTPUT)) * machine.cached_byte / 2.0;
    let arithmetic = volume(&axes) as f64
        * formula.parts() as f64
        * machine.multiply_add(formula.register_dtype().size())
        / target.most_terms_in_group(formula) as f64;
    let cycles = choice.cycles.max(traffic) + machine.call;
    let least = LEAST_AVOIDABLE[usize::from(input_bytes > machine.caches.l2 as f64)] * cycles;
    let avoidable = (cycles - arithmetic.max(traffic)).max(least).max(machine.call);
    if avoidable > most_avoidable || choice.offsets > MOST_OFFSETS {
        return None;
    }

    let (mut packs, mut scratch_bytes) = (Vec::new(), 0);
    for (input, tile) in &choice.packs {
        let sweep = lists::sweep(tile, &Summation::default());
        packs.push(GenericPack { input: *input, scratch_offset: scratch_bytes, sweep });
        scratch_bytes += aligned(tile.terms * formula.register_dtype().size());
    }
    Some(GenericNest {
        packs,
        sweep: lists::sweep(&choice.tile, &summation),
        scratch_bytes,
        cycles: cycles as u64,
        avoidable_cycles: avoidable as u64,
    })
}

/// The tiles of the copies that a vectorisation needs, each with its input, and of the kernel.
struct Choice {
    packs: Vec<(usize, Tile)>,
    tile: Tile,
    cycles: f64,
    offsets: usize,
}

impl Choice {
    #[inline(always)]
    fn new(
        axes: &[Axis],
        summation: &Summation,
        formula: &Formula,
        vectorisation: Vectorisation,
        target: &Target,
    ) -> Choice {
        let (mut axes, mut packs) = (Axes::from_slice(axes), Vec::new());
        for input in (0..formula.inputs.len()).filter(|&input| vectorisation.packed[input]) {
            let copy = formula.packing(input);
            let (copied, _) = arrange(&vectorisation.pack(&mut axes, input), &copy);
            let in_place = Vectorisation::in_place(&copied);
            packs
                .push((input, Tile::choose(copied, &Summation::default(), copy, in_place, target)));
        }
        let formula = formula.reading_packed(vectorisation.packed);
        let tile = Tile::choose(axes, summation, formula, vectorisation, target);
        let copies = || packs.iter().map(|(_, tile)| tile);
        let cycles = tile.cycles + copies().map(|copy| copy.cycles + PACK_CYCLES).sum::<f64>();
        let offsets =
            copies().map(|copy| copy.offsets()).fold(tile.offsets(), usize::saturating_add);
        Choice { packs, tile, cycles, offsets }
    }
}
