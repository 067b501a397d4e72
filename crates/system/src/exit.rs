//! Ending the process while other threads still run.

/// Exits without running the C libraries' exit handlers. OpenSSL's frees what librdkafka's threads use as they end,
/// which crashes the process, and those threads cannot be waited for while the brokers are down.
pub fn exit(code: i32) -> ! {
    // SAFETY: `_exit` takes any code, touches no memory of ours, and does not return.
    #[allow(unsafe_code)]
    unsafe {
        libc::_exit(code)
    }
}
