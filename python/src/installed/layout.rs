//! The layout that NumPy gives the result of an einsum.

use einsumc::{DType, Layout};
use numpy::PyUntypedArrayMethods;
use smallvec::SmallVec;

use crate::arrays::PerAxis;
use crate::keywords::Order;
use crate::subscripts::{LABELS, Label, LabelSet, Subscripts};

/// `None` in the one case that is not worked out: `order="A"` with a diagonal.
#[inline]
pub fn of_result(
    subscripts: &Subscripts<'_, '_>,
    dtype: DType,
    order: Order,
    route: Route,
) -> Option<Layout> {
    let result = subscripts.result();
    // Labels from the contiguous one outwards. Those that the result lacks are passed over.
    let mut inner_first = PerAxis::new();
    let has_diagonal =
        || subscripts.operands().any(|(_, labels)| LabelSet::of(labels).len() < labels.len());
    match order {
        _ if result.len() <= 1 => inner_first.extend(result.iter().copied()),
        Order::Any if has_diagonal() => return None,
        Order::Keep if route == Route::Matmul && subscripts.operand_count() == 2 => {
            order_of_matmul(subscripts, &mut inner_first);
        }
        Order::Keep => order_of_iterator(subscripts, route, &mut inner_first),
        _ if order.is_column_major(subscripts.arrays()) => {
            inner_first.extend(result.iter().copied())
        }
        _ => inner_first.extend(result.iter().rev().copied()),
    }
    let (kept, mut by_label, mut stride) = (LabelSet::of(result), [0; LABELS], 1isize);
    for &label in inner_first.iter().filter(|&&label| kept.contains(label)) {
        by_label[usize::from(label)] = stride;
        stride = stride.checked_mul(subscripts.size(label) as isize)?;
    }
    let (mut shape, mut strides) = (PerAxis::new(), PerAxis::new());
    for &label in result {
        shape.push(subscripts.size(label));
        strides.push(by_label[usize::from(label)]);
    }
    Layout::strided(dtype, &shape, &strides).ok()
}

/// The function in which NumPy's computation would end.
#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    Einsum,
    Multiply,
    Matmul,
}

impl Route {
    /// A pair goes to `matmul` if both sides have a summed label that is longer than 1. With more
    /// operands that depends on NumPy's path, and this is the likelier outcome.
    #[inline]
    pub fn of_pairs(subscripts: &Subscripts<'_, '_>) -> Route {
        let (result, mut seen) = (LabelSet::of(subscripts.result()), LabelSet::default());
        for (array, labels) in subscripts.operands() {
            let before = seen;
            for label in long_labels(labels, array.shape()).filter(|&it| !result.contains(it)) {
                if before.contains(label) {
                    return Route::Matmul;
                }
                seen.insert(label);
            }
        }
        if subscripts.operand_count() == 2 { Route::Multiply } else { Route::Einsum }
    }
}

/// The labels of the axes that are longer than 1.
fn long_labels<'a>(
    labels: &'a [Label],
    shape: &'a [usize],
) -> impl Iterator<Item = Label> + Clone + 'a {
    labels.iter().zip(shape).filter(|&(_, &extent)| extent > 1).map(|(&label, _)| label)
}

/// NumPy multiplies the second operand by the first, and returns a transposed view of the product.
/// Outermost are the axes of size 1; then come those of both operands, of the second, of the first.
fn order_of_matmul(subscripts: &Subscripts<'_, '_>, inner_first: &mut PerAxis<Label>) {
    let mut operands =
        subscripts.operands().map(|(array, labels)| long_labels(labels, array.shape()));
    let (Some(first), Some(second)) = (operands.next(), operands.next()) else { return };
    let in_first = LabelSet::of(&first.clone().collect::<PerAxis<_>>());
    let single = subscripts.result().iter().copied().filter(|&label| subscripts.size(label) == 1);
    let shared = second.clone().filter(|&label| in_first.contains(label));
    let mut placed = LabelSet::default();
    inner_first
        .extend(single.chain(shared).chain(second).chain(first).filter(|&it| placed.insert(it)));
    inner_first.reverse();
}

/// NumPy's iterator starts from C order, with the summed labels innermost, and sorts by insertion. A
/// label moves inside another if every operand that steps along both takes shorter steps along it.
/// Labels that no operand compares are passed only on the way to one that does give way.
#[inline]
fn order_of_iterator(subscripts: &Subscripts<'_, '_>, route: Route, labels: &mut PerAxis<Label>) {
    labels.extend(subscripts.result().iter().copied());
    if route != Route::Multiply {
        labels.extend(subscripts.summed());
    }
    labels.reverse();

    // A row for each label, with its stride in each operand. Row 0 takes all other labels.
    let (mut rows, width) = ([0u8; LABELS], subscripts.operand_count());
    labels.iter().zip(1..).for_each(|(&label, row)| rows[usize::from(label)] = row);
    let start = |label: Label| usize::from(rows[usize::from(label)]) * width;
    let mut strides = SmallVec::<[isize; 64]>::from_elem(0, (labels.len() + 1) * width);
    let strides = &mut strides[..];
    for (operand, (array, own)) in subscripts.operands().enumerate() {
        for ((&label, &extent), &stride) in own.iter().zip(array.shape()).zip(array.strides()) {
            if extent > 1 {
                let total = &mut strides[start(label) + operand];
                *total = total.wrapping_add(stride);
            }
        }
    }
    let goes_inside = |label: Label, other: Label| {
        let (own, others) = (&strides[start(label)..][..width], &strides[start(other)..][..width]);
        let mut verdict = None;
        for (own, others) in own.iter().zip(others).filter(|&(&a, &b)| a != 0 && b != 0) {
            if own.unsigned_abs() >= others.unsigned_abs() {
                return Some(false);
            }
            verdict = Some(true);
        }
        verdict
    };

    let labels = &mut labels[..];
    for next in 1..labels.len() {
        let mut place = next;
        for earlier in (0..next).rev() {
            match goes_inside(labels[next], labels[earlier]) {
                Some(true) => place = earlier,
                Some(false) => break,
                None => {}
            }
        }
        (place..next).rev().for_each(|at| labels.swap(at, at + 1));
    }
}
