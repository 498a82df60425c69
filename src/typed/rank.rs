//! Arithmetic on ranks, in the types of `ndarray`.

use std::marker::PhantomData;

use ndarray::{Dim, DimAdd, DimMax, Dimension, IxDyn};

/// A number of axes, as a type.
pub struct Rank<D>(pub(super) PhantomData<D>);

type Static<const N: usize> = Dim<[usize; N]>;

/// `N` axes, which is at most six.
pub fn rank<const N: usize>() -> Rank<Static<N>> {
    Rank(PhantomData)
}

/// Any number of axes.
pub fn dynamic_rank() -> Rank<IxDyn> {
    Rank(PhantomData)
}

impl<D: Dimension> Rank<D> {
    /// The sum.
    pub fn plus<E: Dimension>(self, _: Rank<E>) -> Rank<<D as DimAdd<E>>::Output>
    where
        D: DimAdd<E>,
    {
        Rank(PhantomData)
    }

    /// The maximum, which is how NumPy's ellipses broadcast.
    pub fn or_longer<E: Dimension>(self, _: Rank<E>) -> Rank<<D as DimMax<E>>::Output>
    where
        D: DimMax<E>,
    {
        Rank(PhantomData)
    }

    /// The one length of a row variable that two operands have.
    pub fn same_as<E>(self, _: Rank<E>) -> Rank<<D as SameRank<E>>::Common>
    where
        D: SameRank<E>,
    {
        Rank(PhantomData)
    }
}

impl<D> Clone for Rank<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for Rank<D> {}

/// A rank that is `N`, or may be.
#[diagnostic::on_unimplemented(
    message = "the spec gives this operand {N} axes, but its rank is `{Self}`",
    label = "an operand of another rank"
)]
pub trait HasExactly<const N: usize> {}

/// A rank that is at least `N`, or may be.
#[diagnostic::on_unimplemented(
    message = "the spec gives this operand at least {N} axes, but its rank is `{Self}`",
    label = "an operand of too low a rank"
)]
pub trait HasAtLeast<const N: usize> {
    /// The rank less `N`.
    type Rest;
}

/// A rank that equals `Other`, or may.
#[diagnostic::on_unimplemented(
    message = "a row variable has the rank `{Self}` in one operand, but `{Other}` in another"
)]
pub trait SameRank<Other> {
    /// Static if either is.
    type Common;
}

impl<const N: usize> HasExactly<N> for Static<N> {}
impl<const N: usize> HasExactly<N> for IxDyn {}

impl<const N: usize> HasAtLeast<N> for IxDyn {
    type Rest = IxDyn;
}

macro_rules! differences {
    () => {};
    ($rank:literal $($lower:literal)*) => {
        differences!(@from $rank: $rank $($lower)*);
        differences!($($lower)*);
    };
    (@from $rank:literal: $($taken:literal)*) => {$(
        #[diagnostic::do_not_recommend]
        impl HasAtLeast<$taken> for Static<$rank> {
            type Rest = Static<{ usize::saturating_sub($rank, $taken) }>;
        }
    )*};
}

differences!(6 5 4 3 2 1 0);

impl<const N: usize> SameRank<Static<N>> for Static<N> {
    type Common = Static<N>;
}

impl<const N: usize> SameRank<IxDyn> for Static<N> {
    type Common = Static<N>;
}

impl<Other> SameRank<Other> for IxDyn {
    type Common = Other;
}
