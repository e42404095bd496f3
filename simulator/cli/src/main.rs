//! The `mbm` command: the simulator, with the demo chain linked in.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc keeps freed memory for a second. A first `check`, which compiles two runtimes, then peaks at 575 MB, and
/// with this delay at 450 MB.
#[allow(unsafe_code)]
fn return_freed_memory_soon() {
    /// `mi_option_purge_delay` in mimalloc.h, for which the crate has no constant.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    const MILLISECONDS: std::ffi::c_long = 10;
    // SAFETY: The call must not race with another thread, and `main` makes it before it starts any.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, MILLISECONDS) }
}

fn main() -> std::process::ExitCode {
    // It would cost a large `run` a sixth of its speed.
    if std::env::args_os().nth(1).is_some_and(|command| command == "check") {
        return_freed_memory_soon();
    }
    mbm_simulator::main(mbm_simulator::Upgrades::from(mbm_demo::chain()).into_demo())
}
