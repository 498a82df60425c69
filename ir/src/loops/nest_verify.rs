//! Proves that a nest visits each index of its contraction once, and no other memory but scratch,
//! that it adds terms in the order of its summation, and that its kernels fit in the registers.

use super::{
    Cut, Deferred, Kernel, MAX_AXES, MAX_READAHEAD_LOOPS, Nest, OUTPUT, Pack, Readahead,
    RegisterFile, Stride, TiledAxis, Triangle,
};

macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}

impl Nest {
    pub fn verify(&self) -> Result<(), String> {
        let axes = &self.contraction.axes;
        require!(axes.len() <= MAX_AXES, "{} axes are too many", axes.len());
        for cuts in [&self.shares, &self.loops] {
            for (position, cut) in cuts.iter().enumerate() {
                require!(cut.axis < axes.len() && cut.length > 0, "{cut:?} cuts nothing");
                require!(find(&cuts[..position], cut.axis).is_none(), "{cut:?} cuts an axis twice");
            }
        }
        require!(self.shares.iter().all(|cut| !axes[cut.axis].is_summed()), "threads share a sum");
        let blocks_a_sum = self.loops.iter().any(|cut| axes[cut.axis].is_summed());
        let resumes = blocks_a_sum || self.contraction.formula.resumable;
        require!(self.kernel.formula.resumable == resumes, "the kernel is wrong about resuming");

        self.kernel.verify(&self.registers)?;
        require!(self.kernel.axes.len() == axes.len(), "the kernel has the wrong number of axes");
        for tiled in &self.kernel.axes {
            self.verify_range(tiled)?;
            let axis = &axes[tiled.axis];
            require!(tiled.summed == axis.is_summed(), "axis {} is wrongly summed", tiled.axis);
            for operand in (0..=OUTPUT).filter(|&x| self.packs.iter().all(|pack| pack.input != x)) {
                let in_place = tiled.strides[operand] == Stride::linear(axis.strides[operand]);
                require!(in_place, "axis {} has the wrong stride in operand {operand}", tiled.axis);
            }
        }
        self.verify_summation()?;
        self.triangle.iter().try_for_each(|triangle| self.verify_triangle(triangle))?;
        let mut scratch_used = 0;
        for pack in &self.packs {
            require!(pack.scratch_offset >= scratch_used, "packed blocks overlap");
            scratch_used = pack.scratch_offset + self.verify_pack(pack)?;
        }
        require!(scratch_used <= self.scratch_bytes, "a packed block leaves the scratch memory");
        if let Some(Readahead { input, loops, .. }) = &self.kernel.readahead {
            let is_packed = self.packs.iter().any(|pack| pack.input == *input);
            require!(is_packed, "input {input} is read ahead but not packed");
            require!(loops.len() <= MAX_READAHEAD_LOOPS, "the readahead has too many loops");
        }
        Ok(())
    }

    fn verify_triangle(&self, &Triangle { rows, columns }: &Triangle) -> Result<(), String> {
        let own = self.contraction.symmetric_axes();
        let is_symmetric =
            [[rows.axis, columns.axis], [columns.axis, rows.axis]].map(Some).contains(&own);
        require!(is_symmetric, "the result is not symmetric in the axes of the triangle");
        let has_loops = self.loops.last().is_some_and(|cut| cut.axis == rows.axis)
            && find(&self.loops, columns.axis).is_some();
        require!(has_loops, "the triangle lacks its loops");
        let kernels = self.packs.iter().map(|pack| &pack.kernel).chain([&self.kernel]);
        for tiled in kernels.flat_map(|kernel| &kernel.axes).filter(|tiled| tiled.varies) {
            let length = find(&[rows, columns], tiled.axis).unwrap_or(tiled.tile);
            let is_whole = length > 0 && length.is_multiple_of(tiled.tile);
            require!(is_whole, "the triangle cuts axis {} inside a tile", tiled.axis);
        }
        Ok(())
    }

    fn verify_summation(&self) -> Result<(), String> {
        let (kernel, axes) = (&self.kernel, &self.contraction.axes);
        let loops = self.loops.iter().map(|cut| cut.axis).filter(|&axis| axes[axis].is_summed());
        require!(loops.is_sorted(), "the blocks of the sum are out of order");
        let first = kernel.axes.iter().take_while(|tiled| !tiled.summed).count();
        require!(first + self.summation.axes.len() == axes.len(), "the summation lacks an axis");

        let (round, lanes) = (self.summation.round(), self.registers.lanes(&kernel.formula));
        // Otherwise a second round in one tile would start in the middle of a vector.
        let repeats_rounds = !kernel.sums_lanes() || (round.is_power_of_two() && round >= lanes);
        let mut is_whole_inside = true;
        for (number, wanted) in (first..axes.len()).zip(&self.summation.axes).rev() {
            let tiled = &kernel.axes[number];
            let agrees =
                (tiled.axis, tiled.round, tiled.length) == (number, wanted.round, wanted.block);
            require!(agrees, "axis {number} is not summed as the summation says");
            require!(is_whole_inside || tiled.tile == 1, "axis {number} is unrolled too early");
            is_whole_inside &= tiled.tile == tiled.length;
            let whole_rounds =
                tiled.tile == axes[number].extent || tiled.tile.is_multiple_of(tiled.round);
            let fits =
                tiled.round == 1 || tiled.tile == tiled.round || (repeats_rounds && whole_rounds);
            require!(fits, "the tile of axis {number} is not whole rounds");
        }
        let in_round = (first..axes.len()).rev().filter(|&number| kernel.axes[number].round > 1);
        let chains = match kernel.sums_lanes() {
            true => self.summation.vectors(&self.registers, &kernel.formula),
            false => self.summation.partial_sums(),
        };
        require!(
            !kernel.sums_lanes() || in_round.eq(kernel.lanes.iter().copied()),
            "the lanes are not a round"
        );
        require!(kernel.chains == chains, "the kernel has the wrong number of partial sums");
        Ok(())
    }

    /// Every length that the loops pass is whole tiles, but for one edge at the end of the axis.
    fn verify_range(&self, tiled: &TiledAxis) -> Result<(), String> {
        let number = tiled.axis;
        require!(number < self.contraction.axes.len(), "there is no axis {number}");
        require!(tiled.deferred == Deferred::Nothing, "axis {number} is left to run time");
        let extent = self.contraction.axes[number].extent;
        let share = find(&self.shares, number).unwrap_or(extent);
        let block = find(&self.loops, number).unwrap_or(share);
        require!(tiled.length == block && block <= share, "axis {number} has the wrong length");
        require!(tiled.tile <= block, "the tile of axis {number} is longer than its block");
        let whole_tiles = |length: usize| length == extent || length.is_multiple_of(tiled.tile);
        require!(whole_tiles(share) && whole_tiles(block), "axis {number} is cut inside a tile");
        require!(tiled.edge == extent % tiled.tile, "axis {number} has the wrong edge");
        let even = extent.is_multiple_of(block)
            && share.is_multiple_of(block)
            && !self.is_in_triangle(number);
        require!(tiled.varies != even, "axis {number} is wrong about its length varying");
        Ok(())
    }

    /// Returns the size of the packed block in bytes.
    fn verify_pack(&self, pack: &Pack) -> Result<usize, String> {
        let (input, formula) = (pack.input, &pack.kernel.formula);
        require!(
            input < self.contraction.formula.inputs.len(),
            "there is no input {input} to pack"
        );
        let same_types = formula.dtype(0) == self.contraction.formula.dtype(input)
            && formula.dtype(OUTPUT) == self.kernel.formula.dtype(input);
        require!(same_types, "the pack of input {input} has the wrong types");
        pack.kernel.verify(&self.registers)?;

        let mut last_element = 0;
        for read in &self.kernel.axes {
            let (number, packed) = (read.axis, read.strides[input]);
            let stride = self.contraction.axes[number].strides[input];
            let Some(written) = pack.kernel.axes.iter().find(|axis| axis.axis == number) else {
                require!(stride == 0 && packed == Stride::linear(0), "axis {number} is not packed");
                continue;
            };
            let agrees =
                written.strides[0] == Stride::linear(stride) && written.strides[OUTPUT] == packed;
            require!(
                agrees && packed.inner >= 0 && packed.outer >= 0,
                "axis {number} is packed wrongly"
            );
            if stride == 0 {
                let once = !written.varies && written.edge == 0 && written.length == written.tile;
                require!(
                    once && written.tile == packed.period && packed.outer == 0,
                    "axis {number} repeats wrongly"
                );
            } else {
                self.verify_range(written)?;
                let inner_loops = self.loops.get(pack.depth..).unwrap_or_default();
                require!(find(inner_loops, number).is_none(), "input {input} is packed too early");
            }
            let last = written.length - 1;
            last_element += (last / packed.period) as isize * packed.outer
                + last.min(packed.period - 1) as isize * packed.inner;
        }
        Ok((last_element as usize + 1) * formula.output.size())
    }
}

impl Kernel {
    /// Checks all that does not depend on a nest.
    pub fn verify(&self, registers: &RegisterFile) -> Result<(), String> {
        for (position, tiled) in self.axes.iter().enumerate() {
            let earlier = &self.axes[..position];
            require!(
                earlier.iter().all(|other| other.axis != tiled.axis),
                "an axis is swept twice"
            );
            require!(
                tiled.summed || earlier.iter().all(|other| !other.summed),
                "a sum is outside a free axis"
            );
            let steps_evenly = |stride: &Stride| {
                stride.period > 0
                    && (tiled.tile.is_multiple_of(stride.period) || tiled.tile == tiled.length)
            };
            require!(
                tiled.tile > 0 && tiled.strides.iter().all(steps_evenly),
                "axis {} has a broken tile",
                tiled.axis
            );
        }
        require!(self.lanes.iter().all(|&lane| lane < self.axes.len()), "a lane is no axis");
        let summed = self.lanes.iter().filter(|&&lane| self.axes[lane].summed).count();
        require!(summed == 0 || summed == self.lanes.len(), "the lanes mix free and summed axes");
        require!(self.chains > 0, "the kernel has no accumulators");
        let (taken, budget) =
            (self.accumulators(registers), registers.for_accumulators(&self.formula));
        require!(
            taken <= budget,
            "the kernel has {taken} accumulators, but registers for {budget}"
        );
        Ok(())
    }
}

fn find(cuts: &[Cut], axis: usize) -> Option<usize> {
    cuts.iter().find(|cut| cut.axis == axis).map(|cut| cut.length)
}
