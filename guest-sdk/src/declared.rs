//! What the manifest says of each item of `#[law(state = […])]`.

use crate::manifest::Json;
use crate::{Counter, Decode, Field, Table, Text};

/// A type that names terms of the control state.
#[diagnostic::on_unimplemented(
    message = "`{Self}` names no terms of the control state",
    note = "`state` lists each `Counter`, `Field` and `Table`, and the `Text` of each flag"
)]
pub trait Part {
    /// The shape of their argument, or `null` if they have none.
    const SHAPE: Json;
}

/// [`Part::SHAPE`], for a macro that has a value and not its type.
pub const fn shape_of<P: Part>(_: &P) -> Json {
    P::SHAPE
}

/// Gives each [`Part`] the same methods, which a trait's cannot be while they run in the compiler.
pub struct Declared<P>(pub P);

macro_rules! part {
    (<$($Parameter:ident),*> $Part:ty, $shape:expr, $argument:literal, |$it:ident| $functor:expr) => {
        impl<$($Parameter: Decode),*> Part for $Part {
            const SHAPE: Json = $shape;
        }

        impl<$($Parameter),*> Declared<$Part> {
            /// The functor of its terms.
            pub const fn functor(self) -> Json {
                let $it = self.0;
                Json::String($functor)
            }

            /// The pattern of its terms, as the inside of a string.
            pub const fn pattern(self) -> [Json; 2] {
                let $it = self.0;
                [Json::InnerString($functor), Json::Raw($argument)]
            }
        }
    };
}

part!(<> Text, Json::Raw("null"), "", |flag| flag);
part!(<> Counter, u64::SHAPE, "(_)", |counter| counter.0.functor);
part!(<T> Field<T>, T::SHAPE, "(_)", |field| field.functor);
part!(<K, V> Table<K, V>, <(K, V)>::SHAPE, "(_)", |table| table.0.functor);
