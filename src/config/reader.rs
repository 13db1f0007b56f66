//! Reads TOML values into settings, with errors in the manual's words and not in Rust's.
//!
//! serde tells a deserializer which kind of value it wants, so a value of another kind is refused
//! here, before serde words the refusal.

use std::fmt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};
use toml::{Table, Value};

#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct Mistake {
    pub path: Vec<Step>,
    pub problem: String,
    /// As opposed to a value of the right kind that is refused.
    pub is_wrong_kind: bool,
}

#[derive(Debug)]
pub enum Step {
    Key(String),
    Index(usize),
}

struct Reader<'a>(&'a Value);

struct Items<'a>(std::iter::Enumerate<std::slice::Iter<'a, Value>>);

struct Entries<'a> {
    rest: toml::map::Iter<'a, String, Value>,
    current: Option<(&'a String, &'a Value)>,
}

pub fn read<T: DeserializeOwned>(table: &Table) -> Result<T, Mistake> {
    T::deserialize(Reader(&table.clone().into()))
}

impl Mistake {
    /// Such as `feed.url`.
    pub fn setting(&self) -> String {
        let keys = self.path.iter().filter_map(|step| match step {
            Step::Key(key) => Some(key.as_str()),
            Step::Index(_) => None,
        });
        keys.collect::<Vec<_>>().join(".")
    }

    fn within(mut self, step: Step) -> Self {
        self.path.insert(0, step);
        self
    }
}

impl de::Error for Mistake {
    fn custom<T: fmt::Display>(problem: T) -> Self {
        Self { path: Vec::new(), problem: problem.to_string(), is_wrong_kind: false }
    }
}

impl Reader<'_> {
    fn is_not(&self, expected: &str) -> Mistake {
        let found = match self.0 {
            Value::String(_) => "text".into(),
            Value::Array(_) => "a list".into(),
            Value::Table(_) => "a [section]".into(),
            plain => plain.to_string(),
        };
        let problem = format!("expected {expected}, and found {found}");
        Mistake { path: Vec::new(), problem, is_wrong_kind: true }
    }
}

/// Each method takes one kind of value, and says what it expects of any other.
macro_rules! take_only {
    ($($($method:ident)+: $kind:pat => $expected:literal,)+) => {$($(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
            match self.0 {
                $kind => self.deserialize_any(visitor),
                _ => Err(self.is_not($expected)),
            }
        }
    )+)+};
}

impl<'de> de::Deserializer<'de> for Reader<'_> {
    type Error = Mistake;

    take_only! {
        deserialize_bool: Value::Boolean(_) => "true or false",
        deserialize_u64: Value::Integer(0..) => "a whole number, zero or more",
        deserialize_u32: Value::Integer(0..=0xffff_ffff) => "a whole number from 0 to 4294967295",
        deserialize_str deserialize_string: Value::String(_) => "text in quotes",
        deserialize_seq: Value::Array(_) => "a list, in [brackets] or as a [[section]]",
        deserialize_map: Value::Table(_) => "a [section]",
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 f32 f64 char bytes byte_buf unit unit_struct tuple tuple_struct
        identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        match self.0 {
            Value::String(text) => visitor.visit_str(text),
            Value::Integer(number) => visitor.visit_i64(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Boolean(flag) => visitor.visit_bool(*flag),
            Value::Datetime(_) => Err(self.is_not("text in quotes")),
            Value::Array(items) => visitor.visit_seq(Items(items.iter().enumerate())),
            Value::Table(table) => visitor.visit_map(Entries { rest: table.iter(), current: None }),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        match self.0 {
            Value::String(text) => visitor.visit_enum(text.as_str().into_deserializer()),
            _ => Err(self.is_not(&format!("one of {variants:?}"))),
        }
    }
}

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Mistake;

    fn next_element_seed<S>(&mut self, seed: S) -> Result<Option<S::Value>, Mistake>
    where
        S: DeserializeSeed<'de>,
    {
        let Some((index, item)) = self.0.next() else { return Ok(None) };
        seed.deserialize(Reader(item)).map(Some).map_err(|it| it.within(Step::Index(index)))
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Mistake;

    fn next_key_seed<S>(&mut self, seed: S) -> Result<Option<S::Value>, Mistake>
    where
        S: DeserializeSeed<'de>,
    {
        self.current = self.rest.next();
        let Some((key, _)) = self.current else { return Ok(None) };
        let field: Result<_, Mistake> = seed.deserialize(key.as_str().into_deserializer());
        field.map(Some).map_err(|it| it.within(Step::Key(key.clone())))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Mistake> {
        let (key, value) = self.current.ok_or_else(|| de::Error::custom("a value has no key"))?;
        seed.deserialize(Reader(value)).map_err(|it| it.within(Step::Key(key.clone())))
    }
}
