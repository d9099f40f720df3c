//! The `chh` command.

// librdkafka allocates each message on one thread and frees it on another, which is slow in glibc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// By default mimalloc keeps freed memory for a second, and in a flood of long keys a second's
/// buffers take more than the allowance beside `limits.memory`. At 10 ms, a tenth of the processor
/// time would go into getting the same pages back from the kernel.
#[allow(
    unsafe_code,
    reason = "the mimalloc crate has no safe way to set an option"
)]
fn return_freed_memory_soon() {
    use std::ffi::{c_int, c_long};

    const PURGE_DELAY_MS: c_int = 15;
    // SAFETY: this is the signature in mimalloc.h, and the function accepts any arguments.
    unsafe extern "C" {
        safe fn mi_option_set_default(option: c_int, value: c_long);
    }
    mi_option_set_default(PURGE_DELAY_MS, 100);
}

fn main() -> std::process::ExitCode {
    return_freed_memory_soon();
    chh::main()
}
