//! Asking the operating system to run a light thread soon after it wakes.

/// Marks the calling thread as one that works in short bursts, and that others wait for.
///
/// Linux otherwise lets a busy worker finish its own slice of some milliseconds first. From 6.12 on,
/// any thread may ask for shorter slices, which gives it no more time in all. Older kernels ignore
/// the request.
pub fn prefer_latency() {
    #[cfg(target_os = "linux")]
    {
        /// The shortest that the kernel allows.
        const SLICE_NANOSECONDS: u64 = 100_000;
        const THIS_THREAD: libc::pid_t = 0;

        let size = size_of::<libc::sched_attr>() as u32;
        // SAFETY: the structure is plain numbers, and both calls are given its size.
        unsafe {
            let mut attributes: libc::sched_attr = std::mem::zeroed();
            let pointer = &raw mut attributes;
            if libc::syscall(libc::SYS_sched_getattr, THIS_THREAD, pointer, size, 0) == 0
                && attributes.sched_policy == libc::SCHED_OTHER as u32
            {
                attributes.sched_runtime = SLICE_NANOSECONDS;
                // The workers that it starts must not inherit that. They must keep a raised priority.
                if attributes.sched_nice >= 0 {
                    attributes.sched_flags |= libc::SCHED_FLAG_RESET_ON_FORK as u64;
                }
                libc::syscall(libc::SYS_sched_setattr, THIS_THREAD, &raw const attributes, 0);
            }
        }
    }
}
