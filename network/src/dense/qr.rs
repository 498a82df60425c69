//! Blocked Householder QR, from faer's reflections.
//!
//! faer's own QR estimates the rank as it goes. It drops what is left of a column below
//! 16 × rows × epsilon of the column's norm, which is far above rounding error in a tall matrix.

use faer::dyn_stack::MemStack;
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as reflection_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as apply_sequence,
    apply_block_householder_transpose_on_the_left_in_place_with_conj as apply_transpose,
    make_householder_in_place, upgrade_householder_factor,
};
use faer::linalg::qr::no_pivoting::factor::recommended_block_size;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Conj, Mat, MatMut, MatRef, Par};

use super::{Field, matrix_of, workspace, zeros};
use crate::Result;

/// The thin Q and R.
pub(crate) fn qr<T: Field>(matrix: MatRef<'_, T>) -> Result<(Mat<T>, Mat<T>)> {
    let (rows, columns) = matrix.shape();
    let (bond, block) = (rows.min(columns), recommended_block_size::<T>(rows, columns));
    let mut packed = matrix_of(rows, columns, |row, column| matrix[(row, column)])?;
    let mut triangles = zeros(block, bond)?;
    let mut buffer = workspace(reflection_scratch::<T>(rows, block, columns))?;
    let stack = MemStack::new(&mut buffer);
    reflect(packed.as_mut(), triangles.as_mut(), stack);

    let mut q = matrix_of(rows, bond, |row, column| if row == column { T::ONE } else { T::ZERO })?;
    let vectors = packed.subcols(0, bond);
    apply_sequence(vectors, triangles.as_ref(), Conj::No, q.as_mut(), Par::Seq, stack);
    let upper = |row, column| if row <= column { packed[(row, column)] } else { T::ZERO };
    Ok((q, matrix_of(bond, columns, upper)?))
}

/// Leaves R on and above the diagonal of `matrix`, and the Householder vectors below it.
/// `triangles` gets the triangular factor of each panel of as many columns as it has rows.
fn reflect<T: Field>(
    mut matrix: MatMut<'_, T>,
    mut triangles: MatMut<'_, T>,
    stack: &mut MemStack,
) {
    let (block, bond) = triangles.shape();
    for start in (0..bond).step_by(block) {
        let width = block.min(bond - start);
        let (mut panel, rest) = matrix.rb_mut().get_mut(start.., start..).split_at_col_mut(width);
        let mut triangle = triangles.rb_mut().submatrix_mut(0, start, width, width);
        if width == 1 {
            let (mut head, tail) = panel.rb_mut().col_mut(0).split_at_row_mut(1);
            triangle[(0, 0)] = T::narrow(make_householder_in_place(&mut head[0], tail).tau.into());
        } else {
            // The panel is factorised in narrower ones, whose diagonals are that of its triangle.
            let narrow = if width > 8 { 8 } else { 1 };
            reflect(panel.rb_mut(), triangle.rb_mut().subrows_mut(0, narrow), stack);
            for at in 0..width {
                triangle[(at, at)] = triangle[(at % narrow, at)];
            }
            upgrade_householder_factor(triangle.rb_mut(), panel.rb(), width, 1, Par::Seq);
        }
        if rest.ncols() > 0 {
            apply_transpose(panel.rb(), triangle.rb(), Conj::Yes, rest, Par::Seq, stack);
        }
    }
}
