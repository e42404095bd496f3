//! A validator's limits, on small modules written as text.

use mbm_wasm::{Blob, Cache, Effort, Returned, Role, Stop};
use std::time::Duration;

fn validate(rest: &str, body: &str) -> Result<Returned, Stop> {
    let code = wat::parse_str(format!(
        r#"(module (import "env" "memory" (memory 40)) {rest}
            (global (export "__heap_base") i32 (i32.const 65536))
            (func (export "validate_block") (param i32 i32) (result i64) {body} (i64.const 0)))"#
    ));
    let blob =
        Blob::compile(&code.unwrap(), &Cache::default(), Effort::Full, Role::Validator).unwrap();
    assert!(blob.has_stack_limit());
    blob.validate(&[], Duration::from_secs(60)).map_err(|it| it.stop)
}

#[test]
fn the_stack_is_counted_by_values_and_not_by_bytes() {
    // The compiler drops these locals, so that no native stack would notice them.
    let descend = format!(
        "(func $descend (param i32) (local {})
            (if (local.get 0) (then (call $descend (i32.sub (local.get 0) (i32.const 1))))))",
        "i64 ".repeat(1_000)
    );
    assert!(validate(&descend, "(call $descend (i32.const 60))").is_ok());
    assert!(matches!(validate(&descend, "(call $descend (i32.const 70))"), Err(Stop::TooDeep(_))));
    assert!(matches!(validate("", "unreachable"), Err(Stop::Trap(_))));
}

#[test]
fn the_memory_has_2080_pages_in_all() {
    let grow = |pages| {
        validate(
            "",
            &format!(
                "(br_if 0 (i64.const 0) (i32.ge_s (memory.grow (i32.const {pages})) (i32.const 0))) unreachable"
            ),
        )
    };
    assert!(grow(2_040).is_ok() && grow(2_041).is_err());
}

#[test]
fn storage_is_out_of_reach() {
    let import = r#"(import "env" "ext_storage_clear_version_1" (func $clear (param i64)))"#;
    assert!(validate(import, "").is_ok());
    assert!(matches!(
        validate(import, "(call $clear (i64.const 0))"),
        Err(Stop::NotOnValidators(_))
    ));
}
