//! Typed names for terms of the control state. Each is also the pattern that matches its terms.

use std::marker::PhantomData;

use lgi_abi::term::Writer;

use crate::codec::items;
use crate::{ANY, Decode, Encode, Term};

/// An agent's control state, and its law's settings.
pub trait Source {
    fn first(&self, pattern: Term) -> Option<Term>;

    fn every(&self, pattern: Term) -> impl Iterator<Item = Term>;

    fn setting(&self, name: &str) -> Option<lgi_abi::Setting<'static>>;

    /// A setting that admission has seen to be bound, if any level declares it.
    #[expect(clippy::panic, reason = "to answer no would let `!cx.is(CHIEF)` allow the chief")]
    fn required(&self, name: &str) -> lgi_abi::Setting<'static> {
        self.setting(name).unwrap_or_else(|| panic!("`{name}` is not in #[law(settings = […])]"))
    }
}

/// Something that [`Context::get`](crate::Context::get) reads. It is not for other types to
/// implement.
pub trait Lookup {
    /// What it gives.
    type Value;

    #[doc(hidden)]
    fn lookup(self, from: &impl Source) -> Self::Value;
}

/// A term with one value, such as `role(buyer)`, or one row of a [`Table`].
#[derive(Debug)]
pub struct Field<T> {
    pub(crate) functor: &'static str,
    key: Option<Term>,
    value: PhantomData<fn() -> T>,
}

impl<T> Field<T> {
    /// The terms `functor(_)`.
    pub const fn new(functor: &'static str) -> Self {
        Self { functor, key: None, value: PhantomData }
    }

    /// The term with this value.
    pub fn is(self, value: T) -> Term
    where
        T: Encode,
    {
        let mut out = Writer(Vec::with_capacity(64));
        self.write(&mut out, &value);
        Term::from_bytes(out.0.leak())
    }

    fn write(self, out: &mut Writer, value: &impl Encode) {
        out.functor(self.functor);
        match self.key {
            Some(key) => (key, value).encode(out),
            None => value.encode(out),
        }
    }
}

impl<T> Clone for Field<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Field<T> {}

impl<T> Encode for Field<T> {
    fn encode(&self, out: &mut Writer) {
        self.write(out, &ANY);
    }
}

impl<T: Decode> Lookup for Field<T> {
    type Value = Option<T>;

    fn lookup(self, from: &impl Source) -> Option<T> {
        let argument = argument(from.first(self.to_term())?);
        let value = match self.key {
            Some(_) => argument.and_then(items).map(|[_, value]| value),
            None => argument,
        };
        Some(fitting(self.functor, value))
    }
}

/// A count that is zero until it is raised, such as `budget(100)`.
#[derive(Clone, Copy, Debug)]
pub struct Counter(pub(crate) Field<u64>);

impl Counter {
    /// The term `functor(_)`.
    pub const fn new(functor: &'static str) -> Self {
        Self(Field::new(functor))
    }

    /// One count of many: `functor(key, _)`.
    pub fn of(self, key: impl Encode) -> Self {
        Self(Field { key: Some(key.to_term()), ..self.0 })
    }

    /// All its counts that have a key of the type `K`.
    #[doc(hidden)]
    pub const fn keyed<K>(self) -> Table<K, u64> {
        Table::new(self.0.functor)
    }
}

impl Encode for Counter {
    fn encode(&self, out: &mut Writer) {
        self.0.encode(out);
    }
}

impl Lookup for Counter {
    type Value = u64;

    fn lookup(self, from: &impl Source) -> u64 {
        self.0.lookup(from).unwrap_or(0)
    }
}

/// Terms with a key and a value, such as `ticket(t1, ann)`. Finding a row by its key costs the same
/// however many there are.
#[derive(Debug)]
pub struct Table<K, V>(pub(crate) Field<(K, V)>);

impl<K, V> Table<K, V> {
    /// The terms `functor(_, _)`.
    pub const fn new(functor: &'static str) -> Self {
        Self(Field::new(functor))
    }

    /// The row with this key.
    pub fn at(self, key: K) -> Field<V>
    where
        K: Encode,
    {
        Field { key: Some(key.to_term()), ..Field::new(self.0.functor) }
    }
}

impl<K, V> Clone for Table<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Table<K, V> {}

impl<K, V> Encode for Table<K, V> {
    fn encode(&self, out: &mut Writer) {
        self.0.write(out, &(ANY, ANY));
    }
}

impl<K: Decode, V: Decode> Lookup for Table<K, V> {
    type Value = Vec<(K, V)>;

    fn lookup(self, from: &impl Source) -> Vec<(K, V)> {
        from.every(self.to_term()).map(|row| fitting(self.0.functor, argument(row))).collect()
    }
}

fn argument(term: Term) -> Option<Term> {
    term.split_bytes()?.1
}

#[expect(clippy::panic, reason = "to take a term of the wrong type for a missing one could allow")]
fn fitting<T: Decode>(functor: &str, value: Option<Term>) -> T {
    let value = value.and_then(T::decode);
    value.unwrap_or_else(|| {
        panic!("a `{functor}` term in the control state is out of range or of the wrong type")
    })
}
