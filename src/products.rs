//! NumPy's and JAX's products of two arrays, each translated to a spec.

use smallvec::{SmallVec, smallvec};

use crate::array::{AsView, Tensor};
use crate::error::{Error, ErrorKind, Result, counted};
use crate::options::Options;
use crate::syntax::Spec;

/// JAX's `dot_general`, with `((lhs_contracting, rhs_contracting), (lhs_batch, rhs_batch))`. The
/// result has the batch axes, then the free axes of `lhs`, then those of `rhs`.
///
/// ```
/// use einsumc::{View, dot_general};
///
/// let rows = View::row_major(&[1, 2, 3, 4], &[2, 2])?;
/// let squared_norms = dot_general(&rows, &rows, ((&[1], &[1]), (&[0], &[0])))?;
/// assert_eq!(squared_norms.as_slice::<i32>()?, [5, 25]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn dot_general(
    lhs: impl AsView,
    rhs: impl AsView,
    dimension_numbers: (AxisLists<'_>, AxisLists<'_>),
) -> Result<Tensor> {
    let (contracting, batch) = dimension_numbers;
    Options::new().product(Product::DotGeneral(contracting, batch), lhs, rhs)
}

/// NumPy's `tensordot`. The result has the free axes of `lhs`, then those of `rhs`.
///
/// ```
/// use einsumc::{Axes, View, tensordot};
///
/// let a = View::row_major(&[1, 2, 3, 4], &[2, 2])?;
/// assert_eq!(tensordot(&a, &a, Axes::default())?.to_scalar::<i32>()?, 30);
/// assert_eq!(tensordot(&a, [1, 1], Axes::Lists(&[-2], &[0]))?.as_slice::<i32>()?, [4, 6]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn tensordot(lhs: impl AsView, rhs: impl AsView, axes: Axes<'_>) -> Result<Tensor> {
    Options::new().product(Product::Tensordot(axes), lhs, rhs)
}

/// NumPy's `dot`: sums the last axis of `lhs` against the second to last of `rhs`, or its only one.
/// A scalar multiplies. Nothing is conjugated.
///
/// ```
/// assert_eq!(einsumc::dot([1, 2], [3, 4])?.to_scalar::<i32>()?, 11);
/// assert_eq!(einsumc::dot(10, [3, 4])?.as_slice::<i32>()?, [30, 40]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn dot(lhs: impl AsView, rhs: impl AsView) -> Result<Tensor> {
    Options::new().product(Product::Dot, lhs, rhs)
}

/// NumPy's `inner`: sums the last axes against each other. A scalar multiplies. Nothing is
/// conjugated.
///
/// ```
/// let rows = einsumc::View::row_major(&[1, 2, 3, 4], &[2, 2])?;
/// assert_eq!(einsumc::inner(&rows, &rows)?.as_slice::<i32>()?, [5, 11, 11, 25]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn inner(lhs: impl AsView, rhs: impl AsView) -> Result<Tensor> {
    Options::new().product(Product::Inner, lhs, rhs)
}

/// NumPy's `matmul`: multiplies the matrices in the last two axes, and broadcasts the others. A
/// vector is a row on the left and a column on the right; a scalar is an error.
///
/// ```
/// let stack = einsumc::View::row_major(&[1, 2, 3, 4], &[2, 1, 2])?;
/// let products = einsumc::matmul(stack, [1, 10])?;
/// assert_eq!((products.shape(), products.as_slice()?), (&[2, 1][..], &[21, 43][..]));
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn matmul(lhs: impl AsView, rhs: impl AsView) -> Result<Tensor> {
    Options::new().product(Product::Matmul, lhs, rhs)
}

/// NumPy's `outer`: a matrix with a row for each element of `lhs` and a column for each of `rhs`.
///
/// ```
/// assert_eq!(einsumc::outer([1, 2], [1, 10])?.as_slice::<i32>()?, [1, 10, 2, 20]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn outer(lhs: impl AsView, rhs: impl AsView) -> Result<Tensor> {
    Options::new().product(Product::Outer, lhs, rhs)
}

/// Axes of the left operand, and the axes of the right one that they are paired with.
type AxisLists<'a> = (&'a [usize], &'a [usize]);

/// A product of two arrays as a value, for [`Options::product`] and [`Product::spec`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Product<'a> {
    /// [`dot_general`], with the contracting axes and the batch axes.
    DotGeneral(AxisLists<'a>, AxisLists<'a>),
    /// [`tensordot`].
    Tensordot(Axes<'a>),
    /// [`dot`].
    Dot,
    /// [`inner`].
    Inner,
    /// [`matmul`].
    Matmul,
    /// [`outer`].
    Outer,
}

/// The axes that [`tensordot`] sums over. The default is a count of 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Axes<'a> {
    /// This many last axes of the left operand, against as many first axes of the right one.
    Count(usize),
    /// Axes of the left operand, against axes of the right one. Negative ones count from the end.
    Lists(&'a [isize], &'a [isize]),
}

impl Default for Axes<'_> {
    fn default() -> Self {
        Axes::Count(2)
    }
}

impl Options {
    /// Any of the products, with these options.
    ///
    /// ```
    /// use einsumc::{DType, Options, Product};
    ///
    /// let wide = Options::new().dtype(DType::I32);
    /// assert_eq!(wide.product(Product::Dot, [100i8, 100], [2i8, 3])?.to_scalar::<i32>()?, 500);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn product(
        &self,
        product: Product<'_>,
        lhs: impl AsView,
        rhs: impl AsView,
    ) -> Result<Tensor> {
        let operands = [lhs.as_view(), rhs.as_view()];
        let [lhs, rhs] = operands.each_ref().map(|operand| operand.layout());
        let result = self.einsum(product.spec(lhs.shape(), rhs.shape())?, &operands)?;
        match product {
            Product::Outer => result.reshaped(&[lhs.len(), rhs.len()]),
            _ => Ok(result),
        }
    }
}

impl Product<'_> {
    /// The spec of this product for operands of these shapes: the way to write a product into a
    /// given output, compile it, or differentiate it. That of `Outer` flattens neither operand.
    ///
    /// ```
    /// use einsumc::Product;
    ///
    /// assert_eq!(Product::Matmul.spec(&[8, 2, 3], &[3, 4])?, "abc,cd->abd");
    /// assert!(Product::Matmul.spec(&[2, 3], &[1, 4]).is_err());
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Option`] for axes that do not exist, repeat or lack a partner, and
    /// [`ErrorKind::Shape`] for sizes that differ. Only the stacking axes of `Matmul` stretch.
    pub fn spec(self, lhs: &[usize], rhs: &[usize]) -> Result<String> {
        let mut pairing = Pairing::new(lhs, rhs);
        let ranks = [lhs.len(), rhs.len()];
        match (self, ranks) {
            (Product::DotGeneral(contracting, batch), _) => {
                pairing.join_lists(Role::Batch, batch.0, batch.1)?;
                pairing.join_lists(Role::Summed, contracting.0, contracting.1)?;
            }
            (Product::Tensordot(Axes::Lists(left, right)), _) => {
                let left = counted_from_start(left, Side::Left, lhs.len())?;
                let right = counted_from_start(right, Side::Right, rhs.len())?;
                pairing.join_lists(Role::Summed, &left, &right)?;
            }
            (Product::Tensordot(Axes::Count(count)), [left, right]) => {
                if count > left.min(right) {
                    let message =
                        format!("cannot sum over {count} axes of ranks {left} and {right}");
                    return Err(Error::new(ErrorKind::Option, message));
                }
                (0..count).try_for_each(|n| pairing.join(Role::Summed, [left - count + n, n]))?;
            }
            (Product::Matmul, [0, _] | [_, 0]) => {
                let error = Error::new(ErrorKind::Shape, "matmul does not take a scalar");
                return Err(error.with_help("dot multiplies by one".to_owned()));
            }
            (Product::Outer, _) | (Product::Dot | Product::Inner, [0, _] | [_, 0]) => {}
            (Product::Inner, [left, right]) => pairing.join(Role::Summed, [left - 1, right - 1])?,
            (Product::Dot | Product::Matmul, [left, right]) => {
                pairing.join(Role::Summed, [left - 1, right.saturating_sub(2)])?;
                if self == Product::Matmul {
                    pairing.stack()?;
                }
            }
        }
        pairing.spec()
    }
}

/// A spec is written for every call, so at ordinary ranks only its text is allocated.
type PerAxis<T> = SmallVec<[T; 24]>;

/// Which axes of two operands share a label.
struct Pairing<'a> {
    shapes: [&'a [usize]; 2],
    /// Those of the left operand, then those of the right one.
    axes: PerAxis<Axis>,
    /// The positions in `axes` of those that lead the result.
    batch: PerAxis<usize>,
}

#[derive(Clone, Copy, Default)]
struct Axis {
    /// Labels count in order of appearance, so that of a left axis is its position. A right axis
    /// has one early if it shares it.
    label: Option<u32>,
    /// Whether it has been summed or given its place in the result.
    is_settled: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Summed,
    Batch,
    /// A batch axis along which a size of 1 stretches.
    Stacked,
}

#[derive(Clone, Copy)]
enum Side {
    Left,
    Right,
}

impl<'a> Pairing<'a> {
    fn new(lhs: &'a [usize], rhs: &'a [usize]) -> Pairing<'a> {
        let axes = smallvec![Axis::default(); lhs.len() + rhs.len()];
        Pairing { shapes: [lhs, rhs], axes, batch: PerAxis::new() }
    }

    fn position(&self, side: Side, axis: usize) -> usize {
        match side {
            Side::Left => axis,
            Side::Right => self.shapes[0].len() + axis,
        }
    }

    fn join_lists(&mut self, role: Role, left: &[usize], right: &[usize]) -> Result<()> {
        if left.len() != right.len() {
            let what = if role == Role::Summed { "summed" } else { "batch" };
            let axes = counted(left.len(), &format!("{what} axis"), &format!("{what} axes"));
            let message = format!("the left operand has {axes}, but the right {}", right.len());
            return Err(Error::new(ErrorKind::Option, message));
        }
        left.iter().zip(right).try_for_each(|(&left, &right)| self.join(role, [left, right]))
    }

    fn join(&mut self, role: Role, [left, right]: [usize; 2]) -> Result<()> {
        let sizes = [self.settle(Side::Left, left)?, self.settle(Side::Right, right)?];
        if sizes[0] != sizes[1] && !(role == Role::Stacked && sizes.contains(&1)) {
            let message = format!(
                "axis {left} of the left operand has size {}, but axis {right} of the right has {}",
                sizes[0], sizes[1]
            );
            return Err(Error::new(ErrorKind::Shape, message));
        }
        let position = self.position(Side::Right, right);
        self.axes[position].label = Some(left as u32);
        if role != Role::Summed {
            self.batch.push(left);
        }
        Ok(())
    }

    /// Aligns from the right the axes before the last two, and puts them first in the result.
    fn stack(&mut self) -> Result<()> {
        let [left, right] = self.shapes.map(|shape| shape.len().saturating_sub(2));
        let (shared, longer) =
            (left.min(right), if left > right { Side::Left } else { Side::Right });
        for axis in 0..left.abs_diff(right) {
            self.settle(longer, axis)?;
            self.batch.push(self.position(longer, axis));
        }
        (1..=shared)
            .rev()
            .try_for_each(|back| self.join(Role::Stacked, [left - back, right - back]))
    }

    /// Takes an axis from the free ones, and returns its size.
    fn settle(&mut self, side: Side, axis: usize) -> Result<usize> {
        let shape = self.shapes[side as usize];
        let size = *shape.get(axis).ok_or_else(|| side.lacks(axis, shape.len()))?;
        let position = self.position(side, axis);
        if std::mem::replace(&mut self.axes[position].is_settled, true) {
            let message = format!("axis {axis} of the {} operand is named twice", side.name());
            return Err(Error::new(ErrorKind::Option, message));
        }
        Ok(size)
    }

    /// Labels are named in order of appearance, as a person would write them, so that a product and
    /// the same einsum find one plan.
    fn spec(&mut self) -> Result<String> {
        const LETTERS: &[u8] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
        let (axes, mut count) = (&mut self.axes[..], 0);
        for axis in axes.iter_mut().filter(|axis| axis.label.is_none()) {
            axis.label = Some(count);
            count += 1;
        }
        let label = |axis: &Axis| axis.label.unwrap_or_default();
        let (left, right) = axes.split_at(self.shapes[0].len());
        let free = axes.iter().filter(|axis| !axis.is_settled);
        let result = self.batch.iter().map(|&position| &axes[position]).chain(free);
        if count as usize > LETTERS.len() {
            let operands = [left, right].map(|axes| Vec::from_iter(axes.iter().map(label)));
            let result = Vec::from_iter(result.map(label));
            return Ok(Spec::from_labels(&operands, Some(&result))?.to_string());
        }
        let letter = |axis: &Axis| char::from(LETTERS[label(axis) as usize]);
        let mut text = String::with_capacity(2 * axes.len() + ",->".len());
        text.extend(left.iter().map(letter));
        text.push(',');
        text.extend(right.iter().map(letter));
        text.push_str("->");
        text.extend(result.map(letter));
        Ok(text)
    }
}

fn counted_from_start(axes: &[isize], side: Side, rank: usize) -> Result<PerAxis<usize>> {
    let mut positions = PerAxis::new();
    for &axis in axes {
        let position = usize::try_from(axis).ok().or_else(|| rank.checked_add_signed(axis));
        positions.push(position.ok_or_else(|| side.lacks(axis, rank))?);
    }
    Ok(positions)
}

impl Side {
    fn name(self) -> &'static str {
        match self {
            Side::Left => "left",
            Side::Right => "right",
        }
    }

    fn lacks(self, axis: impl std::fmt::Display, rank: usize) -> Error {
        let axes = counted(rank, "axis", "axes");
        let message = format!("the {} operand has {axes}, so it has no axis {axis}", self.name());
        Error::new(ErrorKind::Option, message)
    }
}
