//! A result as nested lists, a row to a line.

use std::io::{self, Write};

use einsumc::Tensor;

use crate::scalar::{Scalar, with_scalar};

/// Up to this many elements are printed in aligned columns, and never abridged.
const FEW: usize = 1000;

/// How many positions an abridged axis shows at each end.
const EDGE: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    /// For a terminal: the ends of each long axis of a large result.
    Abridged,
}

pub fn print(writer: &mut dyn Write, tensor: &Tensor, extent: Extent) -> io::Result<()> {
    if tensor.layout().is_empty() {
        return writeln!(writer, "[]");
    }
    with_scalar!(tensor.dtype(), T => {
        let elements = tensor.as_slice::<T>().map_err(io::Error::other)?;
        print_cells(writer, tensor.shape(), &|offset| elements[offset].show(), extent)
    })
}

fn print_cells(
    writer: &mut dyn Write,
    shape: &[usize],
    cell: &dyn Fn(usize) -> String,
    extent: Extent,
) -> io::Result<()> {
    let (rank, is_few) = (shape.len(), shape.iter().product::<usize>() <= FEW);
    let cells = || Cells::new(shape, extent == Extent::Abridged && !is_few);
    let is_aligned = rank > 1 && (is_few || extent == Extent::Abridged);
    let widths = cells().take_while(|_| is_aligned).map(|at| cell(at.offset).len());
    let width = widths.max().unwrap_or(0);

    for at in cells() {
        let lists = at.new_lists;
        if at.offset > 0 {
            let gap = match lists {
                0 => " ".to_owned(),
                _ => "\n".repeat(lists.min(2)) + &" ".repeat(rank - lists),
            };
            write!(writer, "{},{gap}", "]".repeat(lists))?;
            if at.follows_omission {
                write!(writer, "...,{gap}")?;
            }
        }
        write!(writer, "{}{:>width$}", "[".repeat(lists), cell(at.offset))?;
    }
    writeln!(writer, "{}", "]".repeat(rank))
}

/// The cells to print, in row-major order.
struct Cells<'a> {
    shape: &'a [usize],
    is_abridged: bool,
    index: Vec<usize>,
    next: Option<Cell>,
}

#[derive(Clone, Copy)]
struct Cell {
    offset: usize,
    /// How many lists begin at this cell.
    new_lists: usize,
    follows_omission: bool,
}

impl<'a> Cells<'a> {
    fn new(shape: &'a [usize], is_abridged: bool) -> Cells<'a> {
        let first = Cell { offset: 0, new_lists: shape.len(), follows_omission: false };
        Cells { shape, is_abridged, index: vec![0; shape.len()], next: Some(first) }
    }
}

impl Iterator for Cells<'_> {
    type Item = Cell;

    fn next(&mut self) -> Option<Cell> {
        let at = self.next.take()?;
        let mut stride = 1;
        for (new_lists, (position, &size)) in
            self.index.iter_mut().zip(self.shape).rev().enumerate()
        {
            *position += 1;
            if *position < size {
                let is_cut = self.is_abridged && *position == EDGE && size > 2 * EDGE;
                let omitted = if is_cut { size - 2 * EDGE } else { 0 };
                *position += omitted;
                let offset = at.offset + 1 + omitted * stride;
                self.next = Some(Cell { offset, new_lists, follows_omission: is_cut });
                break;
            }
            *position = 0;
            stride *= size;
        }
        Some(at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn printed(shape: &[usize], extent: Extent) -> String {
        let elements = (0..).take(shape.iter().product()).collect::<Vec<i32>>();
        let mut text = Vec::new();
        print(&mut text, &Tensor::from_vec(elements, shape).unwrap(), extent).unwrap();
        String::from_utf8(text).unwrap()
    }

    #[test]
    fn lists_nest_and_columns_align() {
        assert_eq!(printed(&[], Extent::Whole), "0\n");
        assert_eq!(printed(&[2, 0], Extent::Whole), "[]\n");
        assert_eq!(
            printed(&[2, 2, 3], Extent::Abridged),
            "[[[ 0,  1,  2],\n  [ 3,  4,  5]],\n\n [[ 6,  7,  8],\n  [ 9, 10, 11]]]\n"
        );
    }

    #[test]
    fn only_a_terminal_gets_a_large_result_abridged() {
        assert_eq!(printed(&[2000], Extent::Abridged), "[0, 1, 2, ..., 1997, 1998, 1999]\n");
        assert_eq!(
            printed(&[1001, 1], Extent::Abridged),
            "[[   0],\n [   1],\n [   2],\n ...,\n [ 998],\n [ 999],\n [1000]]\n"
        );
        assert_eq!(printed(&[2000], Extent::Whole).matches(',').count(), 1999);
    }
}
