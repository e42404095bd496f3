//! Gives each path into a key or a value a number, and a name for sentences.

use mbm_text::plain;
use std::cell::RefCell;
use std::rc::Rc;

/// A path into a key or a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Field(pub u32);

#[derive(Default)]
pub struct Paths {
    names: RefCell<Vec<Rc<str>>>,
    fields: RefCell<hashbrown::HashMap<Rc<str>, Field>>,
}

impl Paths {
    pub(super) fn field(&self, path: &str) -> Field {
        let (mut names, mut fields) = (self.names.borrow_mut(), self.fields.borrow_mut());
        *fields.entry(path.into()).or_insert_with_key(|path| {
            names.push(path.clone());
            Field(names.len() as u32 - 1)
        })
    }

    /// Such as `data.free`, `locks[].id` or `status::Frozen.until`. A key's parts start with `(key`, and
    /// the path of a whole value is empty.
    pub fn path(&self, field: Field) -> Rc<str> {
        self.names.borrow()[field.0 as usize].clone()
    }

    /// The path as a sentence names it.
    pub fn name(&self, field: Field) -> String {
        match &*self.path(field) {
            "" | "?" => "the value".into(),
            "(key)" => "the key".into(),
            path => format!("`{}`", plain(path.trim_end_matches('?'))),
        }
    }

    pub fn is_key(&self, field: Field) -> bool {
        self.path(field).starts_with("(key")
    }
}
