//! The `chh` command.

// librdkafka allocates each message on one thread and frees it on another, which is slow in glibc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    chh::main()
}
