//! What a blob imports and exports.

use crate::Blob;
use wasmtime::{ExternType, ValType};

/// The type of every function of a runtime API.
pub const ENTRY_POINT: &str = "(i32,i32)->i64";

/// A function that a blob imports or exports.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Function {
    /// An import that is not from `env` has its module and a dot before its name.
    pub name: String,
    /// Such as `(i32,i64)->i32`.
    pub signature: String,
}

pub(crate) fn signature(ty: &wasmtime::FuncType) -> String {
    let list = |types: &mut dyn Iterator<Item = ValType>| {
        Vec::from_iter(types.map(|it| it.to_string())).join(",")
    };
    match (list(&mut ty.params()), list(&mut ty.results())) {
        (parameters, results) if results.is_empty() => format!("({parameters})"),
        (parameters, results) => format!("({parameters})->{results}"),
    }
}

fn function(name: String, ty: ExternType) -> Option<Function> {
    Some(Function { name, signature: signature(ty.func()?) })
}

impl Blob {
    /// The functions that it imports.
    pub fn imports(&self) -> impl Iterator<Item = Function> {
        self.module().imports().filter_map(|it| match it.module() {
            "env" => function(it.name().into(), it.ty()),
            module => function(format!("{module}.{}", it.name()), it.ty()),
        })
    }

    /// The functions that it exports.
    pub fn exports(&self) -> impl Iterator<Item = Function> {
        self.module().exports().filter_map(|it| function(it.name().into(), it.ty()))
    }
}
